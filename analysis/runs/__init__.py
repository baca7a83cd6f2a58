"""One trial or one log, with everything recorded."""
