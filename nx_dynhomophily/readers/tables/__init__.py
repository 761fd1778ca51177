"""Files and frames in, tables out; nothing here knows what a table is for."""
