"""A run's results in each format of the command line."""

import json
from collections.abc import Callable

from lossgrid.io.writers import text, tidy
from lossgrid.spec.figures import RunFigures
from lossgrid.spec.report import layout
from lossgrid.spec.report.footer import footer


def as_text(results: RunFigures, width: int = 80, bold: Callable[[str], str] = str, warnings: bool = True) -> str:
    closing = footer(results.diagnostics)
    closing += [f"Warning: {each}" for each in results.diagnostics.warnings if warnings]
    return text.page(results.spec.get("title"), layout.tables(results), closing, width, bold)


def as_json(results: RunFigures) -> str:
    return json.dumps(results.to_dict(), indent=2, allow_nan=False, default=str)


def as_csv(results: RunFigures) -> str:
    return tidy.to_csv([*layout.tables(results), layout.diagnostics(results)])


def as_fragment(results: RunFigures) -> str:
    from lossgrid.io.writers import html

    found = results.diagnostics
    return html.fragment(results.spec.get("title"), layout.tables(results), footer(found), found.warnings)


def as_page(results: RunFigures) -> str:
    from lossgrid.io.writers import html
    from lossgrid.spec.report import inputs

    sections = {
        "Inputs": inputs.tables(results.deal, results.spec),
        **layout.sections(results),
        "Diagnostics": [layout.diagnostics(results)],
    }
    title, found = results.spec.get("title") or "lossgrid report", results.diagnostics
    return html.page(title, sections, footer(found), found.warnings, inputs.keys(results.spec))
