"""Tables as HTML: a fragment for a notebook, or a whole page with its plots inside it."""

import base64
import functools
import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2

from lossgrid.io.table import Table
from lossgrid.io.units import printable

# A spec may hold any number of analyses, and each plot takes a moment.
_MOST_PLOTS = 60
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "lossgrid", "font.size": 9}


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lossgrid.io.writers"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    return environment


def fragment(title: str | None, tables: Sequence[Table], footer: Sequence[str], warnings: Sequence[str]) -> str:
    template = _templates().get_template("fragment.html")
    return template.render(title=title, tables=tables, footer=footer, warnings=warnings)


def page(
    title: str,
    sections: Mapping[str, Sequence[Table]],
    footer: Sequence[str],
    warnings: Sequence[str],
    spec: Sequence[tuple[str, Any]],
) -> str:
    plotted = [table for tables in sections.values() for table in tables if table.draw]
    images = {table: _image(table) for table in plotted[:_MOST_PLOTS]}
    if len(plotted) > _MOST_PLOTS:
        footer = [*footer, f"The first {_MOST_PLOTS} of {len(plotted)} plots are drawn."]
    laid_out = {heading: _rows(tables, images) for heading, tables in sections.items() if tables}
    template = _templates().get_template("page.html")
    return template.render(title=title, sections=laid_out, footer=footer, warnings=warnings, spec=spec).lstrip()


def _rows(tables: Sequence[Table], images: Mapping[Table, str]) -> list[list[tuple[Table, str | None]]]:
    """A table with a plot has a row to itself; tables without one stand side by side."""
    rows: list[list[tuple[Table, str | None]]] = []
    for table in (table for table in tables if table.rows_shown or table in images):
        if not rows or table in images or rows[-1][-1][1]:
            rows.append([])
        rows[-1].append((table, images.get(table)))
    return rows


def _image(table: Table) -> str:
    """SVG in base 64. As an image, it can neither run scripts nor clash with another's names."""
    import matplotlib.style
    from matplotlib.figure import Figure

    assert table.draw is not None
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text, in its own fonts.
        figure = Figure(figsize=(6.4, 3.4), layout="constrained")
        table.draw(ax := figure.add_subplot())
        if ax.yaxis_inverted():  # A row for each label.
            figure.set_figheight(min(1.2 + 0.35 * len(ax.get_yticks()), 4.6))
        figure.savefig(drawn := io.BytesIO(), format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return base64.b64encode(drawn.getvalue()).decode()
