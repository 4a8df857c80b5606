"""How a sampled law stands against the engine's relative aim."""

from collections.abc import Iterator

import attrs

from lossgrid.core import accuracy
from lossgrid.model.distribution import Distribution
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.sampling.pilot import Priorities

#: The levels that are aimed at when none is asked for.
USUAL_LEVELS = (0.99, 0.999)
#: VaR may be off by this many times the relative aim.
VAR_SLACK = 3


def levels_of(request: Request) -> tuple[float, ...]:
    return request.levels or USUAL_LEVELS


def priorities_of(request: Request) -> Priorities:
    """A tolerance bounds every probability, and so mostly concerns the body. With no levels, any may be asked later."""
    if request.engine.has_own_tolerance:
        return Priorities(other_tails=0.05, body=4)
    return Priorities(other_tails=0.001 if request.levels else 0.01, body=0.02)


@attrs.frozen
class Standing:
    """A figure's aim and its errors, as fractions of it."""

    figure: str
    aim: float
    sampling: float
    grid: float

    @property
    def missed(self) -> bool:
        return self.sampling + self.grid > self.aim

    @property
    def needs_points(self) -> bool:
        """More points help, unless the grid takes up most of the error."""
        return self.missed and self.sampling > 0.4 * self.aim

    @property
    def warning(self) -> str:
        fix = "Raise engine.max_nodes" if self.needs_points else "Lower portfolio.loss_unit"
        return (
            f"The aim of {100 * self.aim:.3g}% was missed: the error of {self.figure} came to "
            f"{100 * (self.sampling + self.grid):.2g}% of it. {fix} for more accuracy, or raise "
            "engine.relative_tolerance to accept this."
        )


def standings(request: Request, law: Distribution, mesh: float = 0.0) -> Iterator[Standing]:
    """Those of ES and VaR at each level; none without an aim. `mesh` is the law's, if its grid is exact."""
    aim = request.engine.relative_aim
    for level in levels_of(request) if aim else ():
        assert aim is not None
        with accuracy.collecting():
            errors = law.errors(level)
        es, var = (max(abs(figure(level) + request.offset), 1e-300) for figure in (law.es, law.var))
        yield Standing(f"ES at {level * 100:.8g}%", aim, errors["es"] / es, errors["grid_es"] / es)
        # Where the level falls between two possible losses, no number of points tells which of them is VaR.
        if errors["var"] > 1.5 * mesh or not mesh:
            var = max(var, es / 10)
            yield Standing(f"VaR at {level * 100:.8g}%", VAR_SLACK * aim, errors["var"] / var, errors["grid_var"] / var)
