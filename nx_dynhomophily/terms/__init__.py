"""The covariates: `Term`, and one small class for each kind."""

# `load` finds a kind only once its module is imported. The others come in with their
# public functions, but a product is made by `*`.
from nx_dynhomophily.terms import interaction

__all__ = ["interaction"]
