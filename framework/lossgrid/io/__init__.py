"""Reading tables from files and frames, and writing them as text, CSV, HTML and plots."""
