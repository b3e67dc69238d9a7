"""Read books of trades and write their results."""
