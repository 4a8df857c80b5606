"""Built-in loss laws."""

from lossgrid_plugins.losses.beta_binomial import BetaBinomial
from lossgrid_plugins.losses.constant import Constant
from lossgrid_plugins.losses.discrete import Discrete

TYPES = {"constant": Constant, "discrete": Discrete, "beta_binomial": BetaBinomial}

__all__ = ["TYPES", "BetaBinomial", "Constant", "Discrete"]
