"""Read books, histories, quotes and saved models, and write results."""
