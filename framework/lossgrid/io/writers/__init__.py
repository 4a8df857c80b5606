"""Writing tables as text, CSV and HTML."""
