"""Event logs, matrices and node tables in, snapshots out.

Each of these imports only what stands above it:

- `table`, `sheets`, `files`, `textfile`, `workbook` and `sources` read any source, in
  pieces.
- `times` reads a column of times, and `windows` cuts their axis.
- `ids` turns ids into labels. `nodetable` and `attributes` read the node table.
- `log` finds the events' columns. `counting` and `counts` add up the rows by pair and
  window. Only those counts are kept, so the size of the log does not matter.
- `edgelist` builds the graphs or the Panel from those counts, and `adjacency` from
  matrices.
"""
