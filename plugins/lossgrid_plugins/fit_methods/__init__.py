"""The methods by which built-in copulas are fitted to quotes."""
