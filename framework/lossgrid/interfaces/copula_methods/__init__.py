"""What `Copula` adds to the formulas of a family: edge cases, rotation, numerical fallbacks and `tau`."""
