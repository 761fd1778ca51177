"""How sure a likelihood fit is: standard errors and tests."""
