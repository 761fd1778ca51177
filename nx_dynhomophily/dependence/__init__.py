"""Ties that depend on each other within a step: the tilts, their sampler and fit."""
