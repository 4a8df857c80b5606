"""The line of diagnostics under every table of results."""

from lossgrid.core.accuracy import Diagnostics
from lossgrid.io.units import cell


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
