"""Forecasts and draws of weights, from the strength part and each pair's past."""
