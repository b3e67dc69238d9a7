"""Many trades at once, and their real-world risk."""
