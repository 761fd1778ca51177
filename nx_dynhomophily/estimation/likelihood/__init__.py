"""The penalized likelihood of `fit`, and its standard errors."""
