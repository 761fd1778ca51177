"""Graphs and matrices in, arrays out: nodes, snapshots and their times."""
