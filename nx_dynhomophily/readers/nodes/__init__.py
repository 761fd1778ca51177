"""Node ids, and the table that gives the nodes their attributes."""
