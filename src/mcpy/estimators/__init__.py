"""Turn simulated payoffs into an estimate: variance reduction, statistics and error floors."""
