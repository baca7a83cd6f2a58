"""Control laws for CACC cars."""
