"""Saved models: the archive, its schema, and migrations from older formats."""
