"""Questions to a fitted model: what if, why this tie, and what is surprising."""
