"""How far a result can be trusted, gathered from every calculation that went into it."""

import math
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar

import attrs

from lossgrid.core.context import setting
from lossgrid.core.errors import LossgridWarning


@attrs.frozen(kw_only=True)
class Diagnostics:
    """What computed a result, and how well."""

    #: The engines that ran, joined by "+"; None if the result needed none.
    engine: str | None = None
    #: The mesh of the loss grid, in currency.
    loss_unit: float | None = None
    #: Factor nodes, or simulated paths, over all dates.
    nodes: int = 0
    #: Estimated error of any cumulative probability or expected tranche loss; three standard errors
    #: where the result was sampled.
    error: float = 0.0
    #: Distance from the mean that is known in advance, as a fraction of the largest outcome.
    mean_error: float = 0.0
    warnings: tuple[str, ...] = ()


def merged(parts: Sequence[Diagnostics]) -> Diagnostics:
    """The diagnostics of a result that rests on all of these: the largest errors, and every warning once."""
    if len(parts) == 1:
        return parts[0]
    engines = {name for part in parts if part.engine for name in part.engine.split("+")}
    return Diagnostics(
        engine="+".join(sorted(engines)) or None,
        loss_unit=next((part.loss_unit for part in parts if part.loss_unit), None),
        nodes=sum(part.nodes for part in parts),
        error=_largest([part.error for part in parts]),
        mean_error=_largest([part.mean_error for part in parts]),
        warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
    )


def _largest(errors: Sequence[float]) -> float:
    """A NaN stays, where `max` could pass over it."""
    return math.nan if any(map(math.isnan, errors)) else max(errors, default=0.0)


_collector: ContextVar[list[Diagnostics] | None] = ContextVar("diagnostics", default=None)


def collecting() -> AbstractContextManager[list[Diagnostics]]:
    """Gather the diagnostics that are reported inside the block, so that no plugin has to pass errors along by hand."""
    return setting(_collector, [])


def report(diagnostics: Diagnostics) -> None:
    """Hand diagnostics to the enclosing `collecting` block; outside one, issue their warnings."""
    found = _collector.get()
    if found is not None:
        found.append(diagnostics)
        return
    for text in diagnostics.warnings:
        warnings.warn(text, LossgridWarning, stacklevel=3)


def warn(message: str) -> None:
    """Attach a warning to the result being computed."""
    report(Diagnostics(warnings=(message,)))
