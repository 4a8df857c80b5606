"""What every other part builds on: errors, diagnostics, limits, declared parameters and the plugin registry."""
