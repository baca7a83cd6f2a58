"""The graph, its links and their radios."""
