"""Built-in copulas."""

from lossgrid_plugins.copulas.gaussian import Gaussian
from lossgrid_plugins.copulas.independence import Independence

TYPES = {"gaussian": Gaussian, "independence": Independence}

__all__ = ["TYPES", "Gaussian", "Independence"]
