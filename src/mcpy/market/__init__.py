"""Market data: dates, curves, histories, quotes and surfaces, with Black's formula."""
