"""Convex programs over all factor copulas, for the implied surface and for price bounds.

Given the factor, names default independently with some probability. Put that probability on a grid of *levels*, and
let the unknowns be its *exceedances*: at each date, the probability that it lies above each level. These describe a
factor copula if they fall with the level, rise with the date, and average to the date's default probability. Every
tranche's upfront is linear in them.
"""
