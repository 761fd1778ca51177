"""Gephi's dynamic files, in and out.

`writing` has NetworkX write the file, and adds `notes` on what GEXF cannot hold. In the
other direction, `document` lists the nodes and edges of a file, `spells` finds the
snapshots that their times cover, and `reading` builds the graphs.
"""
