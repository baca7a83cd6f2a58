"""The truth: how the plant really moves, and what its sensors really read."""
