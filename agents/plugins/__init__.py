"""What all kinds of plug-in have in common."""
