"""Built-in loss laws."""

from lossgrid_plugins.losses.beta_binomial import BetaBinomial
from lossgrid_plugins.losses.constant import Constant
from lossgrid_plugins.losses.discrete import Discrete
from lossgrid_plugins.losses.krekel import Krekel

TYPES = {"constant": Constant, "discrete": Discrete, "beta_binomial": BetaBinomial, "krekel": Krekel}
