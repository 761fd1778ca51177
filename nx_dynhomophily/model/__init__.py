"""The fitted model, labeled by node and term, the same whoever made it."""
