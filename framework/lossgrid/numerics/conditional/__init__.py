"""From a book and a factor structure to distributions, expected payoffs and per-name effects."""
