"""`Model`, and the distributions and risk measures that it gives."""
