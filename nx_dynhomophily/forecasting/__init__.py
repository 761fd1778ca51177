"""Looking ahead: forecasts, simulation and memory."""
