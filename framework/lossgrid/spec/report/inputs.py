"""Tables of what went into a run."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from lossgrid.io import generic
from lossgrid.io.table import Table, listing
from lossgrid.io.units import Unit
from lossgrid.spec.vocabulary import type_name
from lossgrid.studies.deal import Deal

_MOST_KEYS = 2000


def tables(deal: Deal, spec: Mapping[str, Any]) -> list[Table]:
    portfolio, names = deal.portfolio, deal.built.names
    exposures = names.counts * names.notionals
    pool: list[tuple[str, Any, Unit]] = [
        ("File", portfolio.file and portfolio.file.name, "text"),
        ("Live names", int(names.counts.sum()), "number"),
        ("Settled defaults", portfolio.settled_count or None, "number"),
        ("Original notional", portfolio.total_notional, "number"),
        ("Largest name", names.notionals.max(initial=0), "number"),
        ("Mean loss given default", np.average(names.lgds, weights=exposures) if exposures.any() else None, "percent"),
        ("Sectors", len(names.sectors) or None, "number"),
    ]
    found = [listing("inputs.portfolio", "Portfolio", [entry for entry in pool if entry[1] is not None])]
    for key in ("model", "market", "given"):
        if isinstance(table := spec.get(key), Mapping):
            table = {"type": type_name(deal.model), **table} if key == "model" else table
            entries: Any = [(path, value, "number") for path, value in _compact(table)]
            found += [listing(f"inputs.{key}", key.capitalize(), entries)] if entries else []
    return found


def _compact(table: Mapping[str, Any], most: int = 12) -> list[tuple[str, Any]]:
    first = list(itertools.islice(generic.leaves(_counted(table, most)), most + 1))
    return [*first[: most - 1], ("…", "see the spec below")] if len(first) > most else first


def _counted(value: Any, most: int) -> Any:
    """The tree, with its length in place of each long list."""
    if isinstance(value, Mapping):
        return {key: _counted(entry, most) for key, entry in value.items()}
    return f"{len(value):,} entries" if isinstance(value, list | tuple) and len(value) > most else value


def keys(spec: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """The spec by dotted key. Its list of names comes last, since that may be cut short."""
    ordered = sorted(spec.items(), key=lambda entry: entry[0] == "portfolio")
    found = list(itertools.islice(generic.leaves(dict(ordered)), _MOST_KEYS + 1))
    found = [(key, value if len(str(value)) < 300 else f"a {type(value).__name__}") for key, value in found]
    return found if len(found) <= _MOST_KEYS else [*found[:-1], ("…", "further keys are left out")]
