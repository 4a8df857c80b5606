"""Built-in engines."""

from lossgrid_plugins.engines.auto import Auto
from lossgrid_plugins.engines.dft import DFT
from lossgrid_plugins.engines.monte_carlo import MonteCarlo
from lossgrid_plugins.engines.recursion import Recursion

TYPES = {"auto": Auto, "dft": DFT, "recursion": Recursion, "monte_carlo": MonteCarlo}
