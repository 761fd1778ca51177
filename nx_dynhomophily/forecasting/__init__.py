"""Looking ahead: forecasts and simulations, by whichever forecaster a model needs."""
