"""A run's results in each format of the command line."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING

from lossgrid.report import layout, text, tidy
from lossgrid.report.footer import footer

if TYPE_CHECKING:
    from lossgrid.results import Results


def as_text(results: "Results", width: int = 80, bold: Callable[[str], str] = str, warnings: bool = True) -> str:
    closing = footer(results.diagnostics)
    closing += [f"Warning: {each}" for each in results.diagnostics.warnings if warnings]
    return text.page(results.spec.get("title"), layout.tables(results), closing, width, bold)


def as_json(results: "Results") -> str:
    return json.dumps(results.to_dict(), indent=2, allow_nan=False, default=str)


def as_csv(results: "Results") -> str:
    return tidy.to_csv([*layout.tables(results), layout.diagnostics(results)])


def as_fragment(results: "Results") -> str:
    from lossgrid.report import html

    found = results.diagnostics
    return html.fragment(results.spec.get("title"), layout.tables(results), footer(found), found.warnings)


def as_page(results: "Results") -> str:
    from lossgrid.report import html, inputs

    sections = {
        "Inputs": inputs.tables(results._deal, results.spec),
        **layout.sections(results),
        "Diagnostics": [layout.diagnostics(results)],
    }
    title, found = results.spec.get("title") or "lossgrid report", results.diagnostics
    return html.page(title, sections, footer(found), found.warnings, inputs.keys(results.spec))
