"""Snapshots and terms in, the risk table out."""
