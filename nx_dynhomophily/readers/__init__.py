"""Event logs and node tables in, snapshots out.

`edgelist` is the entry. Each of these imports only what stands above it:

- `tables` reads text files, workbooks and frames, in pieces.
- `times` reads a column of times, and cuts their axis into windows.
- `nodes` turns ids into labels, and reads the node table.
- `events` finds the log's columns, and adds up its rows by pair and window. Only those
  counts are kept, so the size of the log does not matter.
- `sources` opens what the user passed, and `ties` turns the counts into edges.
- `edgelist` builds the graphs or the Panel.
"""
