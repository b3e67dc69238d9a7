"""Parameters from a history of prices, and from quotes of options."""
