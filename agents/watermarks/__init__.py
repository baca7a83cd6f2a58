"""Watermarks. Each is written as a user's own would be: a function of a `Pulse`, or a class whose instances are."""
