"""A run's results in each format of the command line."""

import json
from collections.abc import Callable

from lossgrid.io.writers import text, tidy
from lossgrid.spec.figures import RunFigures
from lossgrid.spec.report import inputs, layout, views


def as_text(results: RunFigures, width: int = 80, bold: Callable[[str], str] = str, warnings: bool = True) -> str:
    closing = (views.closing if warnings else views.footer)(results.diagnostics)
    return text.page(results.spec.get("title"), layout.tables(results), closing, width, bold)


def as_json(results: RunFigures) -> str:
    return json.dumps(results.to_dict(), indent=2, allow_nan=False, default=str)


def as_csv(results: RunFigures) -> str:
    return tidy.to_csv([*layout.tables(results), layout.diagnostics(results)])


def as_fragment(results: RunFigures) -> str:
    return views.as_html(results.spec.get("title"), layout.tables(results), results.diagnostics)


def as_page(results: RunFigures) -> str:
    from lossgrid.io.writers import html  # Jinja is slow to load.

    sections = {
        "Inputs": inputs.tables(results.deal, results.spec),
        **layout.sections(results),
        "Diagnostics": [layout.diagnostics(results)],
    }
    title, found = results.spec.get("title") or "lossgrid report", results.diagnostics
    return html.page(title, sections, views.footer(found), found.warnings, inputs.keys(results.spec))
