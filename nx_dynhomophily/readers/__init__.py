"""Event files and node tables in, snapshots out."""
