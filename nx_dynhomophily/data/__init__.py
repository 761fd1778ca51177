"""Graphs and tables in, arrays out."""
