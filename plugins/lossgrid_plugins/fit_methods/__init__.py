"""The methods by which built-in copulas are fitted to quotes."""

from lossgrid_plugins.fit_methods.smooth_weights import SmoothWeights
from lossgrid_plugins.fit_methods.surface.method import SmoothestSurface

TYPES = {"smooth_weights": SmoothWeights, "smoothest_surface": SmoothestSurface}
