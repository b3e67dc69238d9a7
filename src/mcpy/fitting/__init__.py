"""Fit models to a history of prices, and calibrate them to quotes of options."""
