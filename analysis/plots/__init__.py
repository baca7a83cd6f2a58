"""Figures. Results load this package when their `plot` is first used, because Matplotlib is slow to import."""
