"""Prices, quotes and sensitivities of products."""
