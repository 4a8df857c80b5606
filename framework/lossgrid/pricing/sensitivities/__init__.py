"""Sensitivities of any product to spreads, defaults, rates and parameters."""
