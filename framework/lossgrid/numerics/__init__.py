"""Computing loss laws given the factors, and averaging them over the factors."""
