"""Sensitivities with some of the model's parameters refitted to quotes, to first order."""

import attrs
import numpy as np

from lossgrid.pricing.sensitivities.sensitivity import Sensitivity


def refitted(fixed: Sensitivity, parameters: Sensitivity, quoted: int) -> Sensitivity:
    """The other products' sensitivities when the parameters move to keep the last `quoted` products' prices.

    By the implicit function theorem, the parameters move by minus the inverse of the quotes' Jacobian times the
    quotes' own sensitivities. With more quotes than parameters, the inverse is that of least squares.
    """
    own, quotes = fixed[:-quoted], fixed[-quoted:]
    exposure, jacobian = parameters[:-quoted], parameters[-quoted:]
    # Directions in which the quotes move by less than their error are not fitted.
    inverse = np.linalg.pinv(jacobian.values, rcond=1e-6)
    hedges = exposure.values @ inverse
    moves = np.abs(np.tensordot(inverse, quotes.values, 1))
    errors = own.errors + np.tensordot(np.abs(hedges), quotes.errors, 1)
    errors += np.tensordot(exposure.errors + np.abs(hedges) @ jacobian.errors, moves, 1)
    return attrs.evolve(own, values=own.values - np.tensordot(hedges, quotes.values, 1), errors=errors)
