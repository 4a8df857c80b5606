"""The methods by which built-in copulas are fitted to quotes."""

from lossgrid_plugins.fit_methods.smooth_weights import SmoothWeights

TYPES = {"smooth_weights": SmoothWeights}
