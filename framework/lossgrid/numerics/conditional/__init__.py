"""From a portfolio and a factor structure to distributions, expected payoffs and per-name effects."""
