"""A typed result's tables, closed by its accuracy and its warnings, for a terminal or a notebook."""

from collections.abc import Sequence

from lossgrid.core.accuracy import Diagnostics
from lossgrid.io.table import Table
from lossgrid.io.writers import text
from lossgrid.spec.report.footer import footer


def as_text(tables: Sequence[Table], diagnostics: Diagnostics) -> str:
    return text.page(None, tables, [*footer(diagnostics), *(f"Warning: {each}" for each in diagnostics.warnings)])


def as_html(tables: Sequence[Table], diagnostics: Diagnostics) -> str:
    from lossgrid.io.writers import html

    return html.fragment(None, tables, footer(diagnostics), diagnostics.warnings)
