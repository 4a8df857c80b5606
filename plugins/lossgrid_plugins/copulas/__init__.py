"""Built-in copulas."""
