"""Built-in factor structures."""

from lossgrid_plugins.structures.factors import Factors
from lossgrid_plugins.structures.gamma_factors import GammaFactors
from lossgrid_plugins.structures.multivariate_t import MultivariateT
from lossgrid_plugins.structures.one_factor import OneFactor
from lossgrid_plugins.structures.regimes import Regimes
from lossgrid_plugins.structures.sectors import Sectors
from lossgrid_plugins.structures.vine import Vine

TYPES = {
    "one_factor": OneFactor,
    "vine": Vine,
    "sectors": Sectors,
    "factors": Factors,
    "gamma_factors": GammaFactors,
    "multivariate_t": MultivariateT,
    "regimes": Regimes,
}
