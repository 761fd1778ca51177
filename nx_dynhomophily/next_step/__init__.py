"""The probabilities of one step, and the interface of all that forecasts one."""
