"""Who changes group, and when."""
