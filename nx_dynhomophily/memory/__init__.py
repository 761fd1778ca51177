"""Forecasts that learn from history: what `fit(memory=True)` adds to a model."""
