"""Cheaper integrands for large one-factor problems. Each is checked against the full one, and states the gap."""
