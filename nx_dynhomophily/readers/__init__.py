"""Event logs and node tables in, snapshots out.

A log passes through in pieces, so that its size does not matter:

1. `sources` opens it: with `textfile` or `workbook` as a `Sheet` of text, with `frames`
   as typed columns. `events` finds the header and the columns, and gives the pieces.
2. `counting` reads each piece's times (`times`), places them in windows (`grids`), and
   adds up the rows by pair and window (`counts`).
3. `windows` decides which windows become snapshots, `ids` labels the nodes, and
   `nodetable` and `attributes` describe them.
4. `edgelist` builds the graphs or the Panel.
"""
