"""Many trials: sweeps, workers and trade-offs."""
