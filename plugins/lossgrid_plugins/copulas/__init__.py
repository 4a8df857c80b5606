"""Built-in copulas."""

from lossgrid_plugins.copulas.clayton import Clayton
from lossgrid_plugins.copulas.frank import Frank
from lossgrid_plugins.copulas.gaussian import Gaussian
from lossgrid_plugins.copulas.gumbel import Gumbel
from lossgrid_plugins.copulas.implied import Implied
from lossgrid_plugins.copulas.implied_surface import ImpliedSurface
from lossgrid_plugins.copulas.independence import Independence
from lossgrid_plugins.copulas.joe import Joe
from lossgrid_plugins.copulas.linear_factor import LinearFactor
from lossgrid_plugins.copulas.mixture import Mixture
from lossgrid_plugins.copulas.student_t import StudentT

TYPES = {
    "gaussian": Gaussian,
    "t": StudentT,
    "clayton": Clayton,
    "gumbel": Gumbel,
    "frank": Frank,
    "joe": Joe,
    "independence": Independence,
    "mixture": Mixture,
    "linear_factor": LinearFactor,
    "implied": Implied,
    "implied_surface": ImpliedSurface,
}

__all__ = [
    "TYPES",
    "Clayton",
    "Frank",
    "Gaussian",
    "Gumbel",
    "Implied",
    "ImpliedSurface",
    "Independence",
    "Joe",
    "LinearFactor",
    "Mixture",
    "StudentT",
]
