"""Simulation of default times."""

import attrs

from lossgrid import Number, parameter
from lossgrid_plugins.engines.auto import Auto


@attrs.frozen(kw_only=True)
class MonteCarlo(Auto):
    """Simulates default times and reports standard errors. It also prices CDO-squared whose pools share names.

    Per-name effects are derivatives, which it leaves to the exact engines.
    """

    paths: int = parameter(64, default=100_000, doc="The number of simulated portfolios.")
    tolerance: Number = parameter(1e-12, 0.1, default=0.01, doc="Three standard errors above this give a warning.")

    def simulated_paths(self) -> int:
        return self.paths
