"""Averaging over independent uniform factors, with an estimate of the error."""
