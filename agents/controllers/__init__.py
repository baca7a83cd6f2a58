"""From an agent's packets to a sample for its tests, and to an input for the plant."""
