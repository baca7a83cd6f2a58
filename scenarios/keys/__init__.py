"""The scenario as data: its keys, and how they are loaded, changed and checked."""
