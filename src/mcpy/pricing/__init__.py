"""Choose the method, then call the engine."""
