"""Evaluating each name's own link: its copula, or the model's, at its own loading if it has one."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from lossgrid import Array, Copula, LossgridError, Names

Method = Literal["h", "h_inverse", "density"]


def check(names: Names, default: Copula | None) -> None:
    """Refuse names that a structure with one link for each cannot serve."""
    for rows, link in names.by_link:
        label = names.labels[rows][0]
        if isinstance(link, tuple) and len(link) != 1:
            raise LossgridError(f'{label!r} has a list of copulas, which only type = "vine" takes. Give it one.')
        if link is None and default is None:
            raise LossgridError(f"this key is missing, and {label!r} has no copula of its own. Add one.", "copula")
    for rows, copula in _copulas(names, default):
        lacking = np.isnan(names.loadings[rows])
        if lacking.any():
            require_complete(copula, "copula" if copula is default else "", names.labels[rows][lacking][0])
        if (own := names.loadings[rows][~lacking]).size:
            for loading in {own.min(), own.max()}:
                copula.with_loading(float(loading))


def require_complete(copula: Copula, path: str, label: str | None = None) -> None:
    """Refuse a copula that lacks its loading, which the name `label` does not supply either."""
    try:
        copula.check_complete()
    except LossgridError as error:
        whose = "" if label is None else f" The name {label!r} uses this copula, and has no loading of its own."
        raise LossgridError(error.message + whose, ".".join(filter(None, [path, error.path]))) from None


def _copulas(names: Names, default: Copula | None) -> Iterator[tuple[Any, Any]]:
    for rows, link in names.by_link:
        yield rows, default if link is None else link[0] if isinstance(link, tuple) else link


def _at_loadings(names: Names, default: Copula | None) -> Iterator[tuple[Any, Any]]:
    """Rows with their copula. A family that can takes all their loadings at once."""
    for rows, copula in _copulas(names, default):
        if not names.has_loadings:
            yield rows, copula
            continue
        rows = np.arange(len(names))[rows]
        own = ~np.isnan(names.loadings[rows])
        if not own.all():
            yield rows[~own], copula
        rows, loadings = rows[own], names.loadings[rows[own]]
        if len(rows) and (links := copula.with_loadings(loadings[:, None, None])) is not None:
            yield rows, links
            continue
        order = np.argsort(loadings, kind="stable")
        distinct, starts = np.unique(loadings[order], return_index=True)
        for loading, alike in zip(distinct, np.split(rows[order], starts[1:]), strict=False):
            yield alike, copula.with_loading(float(loading))


def evaluate(method: Method, names: Names, default: Copula | None, u: Array, v: Array) -> Array:
    """`v` has a first axis of length one, or an entry for each name."""
    parts = list(_at_loadings(names, default))
    if len(parts) == 1:
        return getattr(parts[0][1], method)(u, v)
    out = np.empty(np.broadcast_shapes(u.shape, v.shape))
    for rows, copula in parts:
        out[rows] = getattr(copula, method)(u[rows], v if len(v) == 1 else v[rows])
    return out


def breakpoints(names: Names, default: Copula | None, u: Array) -> Array:
    found = []
    for rows, copula in _at_loadings(names, default):
        found.append(copula.breakpoints(u[rows]))
    return stacked(found, u.shape[1])


def stacked(found: Sequence[Array], rows: int) -> Array:
    """Copulas' break points as one array ``[points, rows]``."""
    shaped = [
        np.repeat(each[:, None], rows, axis=1) if each.ndim == 1 else each.reshape(-1, rows)
        for each in found
        if each.size
    ]
    return np.vstack(shaped) if shaped else np.empty((0, rows))
