"""The fits: the one place where networks, terms, estimators and models meet."""
