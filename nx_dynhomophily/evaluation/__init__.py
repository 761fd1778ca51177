"""How far to trust a model: scores, comparisons, checks and the bootstrap."""
