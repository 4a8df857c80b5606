"""Finding out what plugins read from the names."""

from collections.abc import Sequence

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError, shown
from lossgrid.core.parameters import Terms
from lossgrid.core.parameters.convert import keys_of
from lossgrid.interfaces.loss_law import LossLaw
from lossgrid.interfaces.name_keys import declarations_in, readers_of
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure
from lossgrid.numerics.conditional.assembly import branches
from lossgrid.portfolio.holdings import Holdings
from lossgrid.portfolio.portfolio import Portfolio
from lossgrid.portfolio.row_checks import disagreements


def check(names: Names, plugins: Sequence[Terms]) -> None:
    """Refuse names whose keys are missing, or out of the range that these plugins declare."""
    for declaration in declarations_in(plugins):
        for key in keys_of(declaration).keys() & keys_of(Portfolio).keys():
            raise LossgridError(f"{declaration.__name__} declares {key!r}, which is the portfolio's own. Rename it.")
        names.read(declaration)


def check_borrowers(names: Names, structure: FactorStructure) -> None:
    """Refuse a borrower whose loans depend on the factors in different ways, by the structure's own keys."""
    columns = {key: column for each in declarations_in(structure) for key, column in names.read(each).items()}
    if reads_labels(structure, names):
        columns["data in the model, which looks them up by name"] = _fingerprints(structure, names)
    for rows, message in disagreements(names.borrower, names, columns):
        raise LossgridError(f"{' and '.join(map(shown, names.labels[rows]))}: {message}", "portfolio")


def _fingerprints(structure: FactorStructure, names: Names) -> dict[int, Array]:
    """Each row's conditional default probability at a few arbitrary values of the factors."""
    found: list[Array] = []
    for _, branch in branches(structure):
        v = list(np.random.default_rng(0).uniform(0.05, 0.95, (branch.dimension(names), 1, 1, 3)))
        found += list(branch.conditional(np.full((len(names), 1, 1), 0.2), v, names)[:, 0].T)
    return dict(enumerate(found))


def unread(holdings: Holdings, plugins: Sequence[Terms]) -> dict[str, str]:
    """A warning for each plugin's key that the names have, but that neither these plugins nor a loss law reads."""
    if not holdings.names.plugin_columns:
        return {}
    read = {key for each in (*declarations_in(plugins), *holdings.read_by_laws) for key in keys_of(each)}
    return {key: _unread_message(key) for key in holdings.names.plugin_columns if key not in read}


def unread_by_model(holdings: Holdings, structure: FactorStructure) -> list[str]:
    """The same for a model alone, which cannot tell whether a product or an analysis will read a key."""
    return [
        message
        for key, message in unread(holdings, [structure]).items()
        if all(issubclass(cls, FactorStructure | LossLaw) for cls in readers_of(key))
    ]


def _unread_message(key: str) -> str:
    readers = " or ".join(sorted({cls.__name__ for cls in readers_of(key)})) or "no plugin"
    return f"portfolio.{key} changes nothing: nothing in use reads it. It is a key for {readers}."


def reads_labels(structure: FactorStructure, names: Names) -> bool:
    """Whether the structure reads labels, borrowers, ratings or tags, in which case rows that look alike may not be."""
    looked_at: set[str] = set()
    watched, u = attrs.evolve(names, looked_at=looked_at), np.full((len(names), 1, 1), 0.5)
    for _, branch in branches(structure):
        with accuracy.collecting():
            v = [u[:1]] * branch.dimension(names)
        branch.blocks(watched)
        branch.state(v, watched)
        branch.conditional(u, v, watched)
    return bool(looked_at)
