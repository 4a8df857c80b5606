"""Tables closed by their accuracy and their warnings, for a terminal or a notebook."""

from collections.abc import Callable, Sequence
from typing import Any

from lossgrid.core import display
from lossgrid.core.accuracy import Diagnostics
from lossgrid.io.table import Table
from lossgrid.io.units import cell
from lossgrid.io.writers import text


def register(
    cls: type,
    tables: Callable[[Any], Sequence[Table]],
    diagnostics: Callable[[Any], Diagnostics] = lambda value: value.diagnostics,
) -> None:
    """Show the values of a class as these tables, in text and in HTML."""
    display.as_text.register(cls, lambda value: text.page(None, tables(value), closing(diagnostics(value))))
    display.as_html.register(cls, lambda value: as_html(None, tables(value), diagnostics(value)))


def as_html(title: str | None, tables: Sequence[Table], diagnostics: Diagnostics) -> str:
    from lossgrid.io.writers import html  # Jinja is slow to load.

    return html.fragment(title, tables, footer(diagnostics), diagnostics.warnings)


def closing(diagnostics: Diagnostics) -> list[str]:
    return [*footer(diagnostics), *(f"Warning: {each}" for each in diagnostics.warnings)]


def footer(diagnostics: Diagnostics) -> list[str]:
    """What computed the figures and how well, in a line."""
    parts = [f"Engine {diagnostics.engine}"] if diagnostics.engine else []
    if diagnostics.loss_unit:
        parts.append(f"loss unit {cell(diagnostics.loss_unit, 'number')}")
    if diagnostics.nodes:
        parts.append(f"{diagnostics.nodes:,} nodes")
    if parts or diagnostics.error:
        parts.append(f"estimated error {cell(diagnostics.error, 'error')}")
    line = ", ".join(parts)
    return [f"{line[0].upper()}{line[1:]}."] if line else []
