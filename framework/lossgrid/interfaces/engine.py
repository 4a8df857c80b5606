"""Adding up conditionally independent losses: arrays in, arrays out."""

import abc
import functools
import re
from typing import ClassVar

import attrs
import numpy as np

from lossgrid.core import limits
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, inside
from lossgrid.core.parameters import Number, Terms, parameter
from lossgrid.core.parameters.values import Stated

_DEFAULT_RELATIVE_TOLERANCE = 1e-3


class _LeftOut(Stated):
    """A default that can be told from the same number given on purpose, in copies of the engine too."""


@attrs.frozen(kw_only=True, eq=False)
class ConditionalLosses:
    """Groups of identical names at a batch of factor nodes, at each of which the names are independent.

    A default in group ``g`` costs ``steps[a]`` grid steps with probability ``probabilities[a]``, for ``a`` from
    ``starts[law[g]]`` up to ``starts[law[g] + 1]``. Steps ascend within a law. Arrays are C-contiguous.
    """

    #: Default probabilities, ``[groups, nodes]``.
    q: Array
    #: The number of names in each group.
    counts: Array
    law: Array
    starts: Array
    steps: Array
    #: ``[atoms, nodes]``, or ``[atoms, 1]`` if no law depends on the factor.
    probabilities: Array = attrs.field(alias="chances")
    #: Only the probabilities of totals below this many steps are needed.
    size: int

    @property
    def chances(self) -> Array:
        """The same array as `probabilities`, under its name in the first release."""
        return self.probabilities


@attrs.frozen(eq=False)
class ConditionalLaws:
    """The total's law at each node, on the band where its mass is: P(first[n] + k) = pmf[k, n]."""

    first: Array
    pmf: Array

    def dense(self, size: int) -> Array:
        """The probabilities of 0 to size - 1 steps, ``[size, nodes]``."""
        out = np.zeros((size, len(self.first)))
        if (first := int(self.first.min())) == self.first.max():
            out[first : first + len(self.pmf)] = self.pmf[: max(size - first, 0)]
        else:
            rows = self.first + np.arange(min(len(self.pmf), size))[:, None]
            steps, nodes = np.nonzero(rows < size)
            out[rows[steps, nodes], nodes] = self.pmf[steps, nodes]
        return out


@attrs.frozen(kw_only=True)
class Engine(Terms):
    """Adds up conditionally independent losses. It may drop up to 1e-13 of the mass at a node."""

    hook: ClassVar[str] = "lossgrid_engines"
    default_type: ClassVar[str] = "auto"

    tolerance: Number = parameter(
        1e-12,
        0.1,
        default=_LeftOut(1e-7),
        doc="Bound on the error of any cumulative probability, and of any expected tranche loss.",
    )
    relative_tolerance: Number | None = parameter(
        1e-6,
        0.1,
        default=None,
        doc="Where the factors are sampled: the error allowed in ES, as a fraction of it. VaR is allowed three "
        "times as much, and an expected tranche loss ten times. It is 0.1% if neither tolerance is set.",
    )
    threads: int | None = parameter(
        1, 1024, default=None, doc="Most threads to use; all cores if left out. Results do not depend on it."
    )
    max_nodes: int | None = parameter(
        256, default=None, doc="Most factor nodes in one integral; set from the size of the work if left out."
    )
    seed: int = parameter(0, 2**53, default=0, doc="Seed of Sobol scrambles and simulations.")

    def __attrs_post_init__(self) -> None:
        with inside("max_nodes"):
            limits.FACTOR_NODES.check(self.max_nodes or 0)
        with inside("paths"):
            limits.PATHS.check(self.simulated_paths() or 0)
        if self.relative_tolerance and self.simulated_paths():
            raise LossgridError("a simulation runs for its `paths`. Remove this key.", "relative_tolerance")

    @abc.abstractmethod
    def add_up(self, losses: ConditionalLosses) -> ConditionalLaws:
        """The law of the total loss at each node."""

    def leave_one_out(self, losses: ConditionalLosses, payoffs: Array, marks: Array, relative: bool) -> Array:
        """What one name of each group does to expected payoffs f of the total, ``[payoffs, groups, nodes]``.

        With L the total of all other names, this is the sum over the name's atoms of
        ``marks[a] * E[f(L + steps[a])]``, with ``f(L)`` taken off inside if `relative`. `payoffs` is
        ``[payoffs, size, 1 or nodes]`` and f is 0 beyond it; `marks` is shaped like `probabilities`: it is those
        for a sensitivity, and those times the steps for a contribution.

        This version adds up the others afresh for each group. An engine can do better.
        """
        size = losses.size
        out = np.zeros((len(payoffs), *losses.q.shape))
        for group, law in enumerate(losses.law):
            counts = losses.counts - (np.arange(len(losses.law)) == group)
            others = self.add_up(attrs.evolve(losses, counts=counts)).dense(size)
            without = (payoffs * others).sum(axis=1) if relative else 0.0
            for atom in range(losses.starts[law], losses.starts[law + 1]):
                step = min(losses.steps[atom], size)
                out[:, group] += marks[atom] * ((payoffs[:, step:] * others[: size - step]).sum(axis=1) - without)
        return out

    def choose(self, losses: ConditionalLosses, leaving_out: bool = False) -> "Engine":
        """The engine to hand this batch to: for `add_up`, or if `leaving_out`, for `leave_one_out`."""
        return self

    def work(self, losses: ConditionalLosses) -> float:
        """Roughly the nanoseconds that `add_up` takes for each of these nodes, by a count and never by the clock.

        It decides whether two or three factors are integrated or sampled. By default it is a recursion's.
        """
        atoms = np.diff(losses.starts)[losses.law]
        return 0.05 * float(losses.counts @ (atoms + 1)) * losses.size

    def simulated_paths(self) -> int | None:
        """A number of paths, to have default times simulated rather than the factors integrated."""
        return None

    def accepts_any_exact_method(self) -> bool:
        """Whether the framework may add up a large book at sampled factors by itself, in place of `add_up`."""
        return False

    @property
    def has_own_tolerance(self) -> bool:
        """Whether `tolerance` was set. If not, it is met only where that is quick."""
        return not isinstance(self.tolerance, _LeftOut)

    @property
    def relative_aim(self) -> float | None:
        """The relative error to aim at where the factors are sampled; None if only `tolerance` was set."""
        return self.relative_tolerance or (None if self.has_own_tolerance else _DEFAULT_RELATIVE_TOLERANCE)

    @property
    def label(self) -> str:
        """The engine's name in diagnostics."""
        return _snake_case(type(self).__name__)


@functools.cache
def _snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
