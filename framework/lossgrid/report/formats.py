"""A run's results in each format of the command line."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING

from lossgrid.report import layout, text, tidy

if TYPE_CHECKING:
    from lossgrid.results import Results


def as_text(results: "Results", width: int = 80, bold: Callable[[str], str] = str, warnings: bool = True) -> str:
    footer = layout.footer(results.diagnostics)
    footer += [f"Warning: {each}" for each in results.diagnostics.warnings if warnings]
    return text.page(results.spec.get("title"), layout.tables(results), footer, width, bold)


def as_json(results: "Results") -> str:
    return json.dumps(results.to_dict(), indent=2, allow_nan=False, default=str)


def as_csv(results: "Results") -> str:
    return tidy.to_csv([*layout.tables(results), layout.diagnostics(results.diagnostics)])
