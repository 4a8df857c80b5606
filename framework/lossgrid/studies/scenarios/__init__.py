"""Stress tests: a spec run again under named changes."""
