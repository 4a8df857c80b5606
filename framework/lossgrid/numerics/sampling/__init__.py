"""The loss law of a book on many factors, from Sobol points that are importance-sampled toward its tail.

`directions` finds the ways in which the factors can hurt the book, and `proposal` spreads points along them.
`transform` adds up the book at each point, from its `bands` and `size_classes`. `sampler` runs the three.
"""
