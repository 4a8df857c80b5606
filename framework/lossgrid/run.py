"""Loading a spec and running it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from lossgrid import accuracy
from lossgrid.errors import LossgridError, shown
from lossgrid.results import Results
from lossgrid.spec import paths
from lossgrid.spec.deal import Deal
from lossgrid.spec.evaluation import evaluate
from lossgrid.spec.text import check_nesting, read_spec

SPEC_VERSION = 1


@attrs.frozen(eq=False)
class Spec:
    """A checked spec."""

    tree: Mapping[str, Any]
    folder: Path | None
    _deal: Deal

    def run(self) -> Results:
        with accuracy.collecting() as found:
            figures = evaluate(self._deal)
        return Results(**figures, diagnostics=accuracy.merged(found), spec=self.tree, deal=self._deal)


def load(
    source: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any] | None = None
) -> Spec:
    """Read and check a TOML or JSON spec, or a mapping of the same shape. `changes` sets dotted keys."""
    if isinstance(source, Mapping):
        check_nesting(source)
        tree, folder = source, None
    else:
        tree, folder = read_spec(Path(source)), Path(source).absolute().parent
    for key, value in (changes or {}).items():
        tree = paths.with_value(tree, paths.parse(key), value)
    tables = dict(tree)
    version = tables.pop("spec_version", SPEC_VERSION)
    if type(version) is not int or version != SPEC_VERSION:
        raise LossgridError(
            f"{shown(version)} is not a format that this release reads. Give {SPEC_VERSION}, or upgrade lossgrid.",
            "spec_version",
        )
    deal = Deal.of(tables, folder)
    with accuracy.collecting():
        deal.check()
    return Spec(tree, folder, deal)
