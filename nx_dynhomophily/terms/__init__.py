"""The covariates: `Term`, and one small class for each kind."""
