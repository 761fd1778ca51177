"""The paper's own estimator, by normalized squared loss."""
