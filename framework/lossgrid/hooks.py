"""The hooks through which every type, built in or not, becomes known.

A plugin is a module named by an entry point in the group ``lossgrid``. Each hook that it implements returns
its classes by the name that a spec's `type` gives.
"""

from collections.abc import Mapping

import pluggy

hookimpl = pluggy.HookimplMarker("lossgrid")
_hookspec = pluggy.HookspecMarker("lossgrid")

Types = Mapping[str, type] | None


@_hookspec
def lossgrid_copulas() -> Types:
    """Subclasses of `Copula`."""


@_hookspec
def lossgrid_structures() -> Types:
    """Subclasses of `FactorStructure`."""


@_hookspec
def lossgrid_loss_laws() -> Types:
    """Subclasses of `LossLaw`."""


@_hookspec
def lossgrid_engines() -> Types:
    """Subclasses of `Engine`."""


@_hookspec
def lossgrid_products() -> Types:
    """Subclasses of `Product`."""


@_hookspec
def lossgrid_analyses() -> Types:
    """Subclasses of `Analysis`."""


@_hookspec
def lossgrid_fit_methods() -> Types:
    """Subclasses of `FitMethod`."""
