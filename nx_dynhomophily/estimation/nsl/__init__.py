"""The normalized squared loss of `fit_nsl`, the paper's own estimator."""
