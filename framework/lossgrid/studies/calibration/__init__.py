"""Fitting a spec's free keys to its quotes, for one day or many."""
