"""The entry point of the built-ins. A module offers its types in a table called TYPES."""

import importlib
import pkgutil

import lossgrid
from lossgrid_plugins import analyses, copulas, engines, losses, products, structures


def _offered(package: object) -> dict[str, type]:
    found = dict(getattr(package, "TYPES", {}))
    if not found:
        for module in pkgutil.iter_modules(package.__path__):  # type: ignore[attr-defined]
            if not module.name.startswith("_"):
                found |= getattr(importlib.import_module(f"{package.__name__}.{module.name}"), "TYPES", {})  # type: ignore[attr-defined]
    return found


@lossgrid.hookimpl
def lossgrid_copulas() -> dict[str, type]:
    return _offered(copulas)


@lossgrid.hookimpl
def lossgrid_structures() -> dict[str, type]:
    return _offered(structures)


@lossgrid.hookimpl
def lossgrid_loss_laws() -> dict[str, type]:
    return _offered(losses)


@lossgrid.hookimpl
def lossgrid_engines() -> dict[str, type]:
    return _offered(engines)


@lossgrid.hookimpl
def lossgrid_products() -> dict[str, type]:
    return _offered(products)


@lossgrid.hookimpl
def lossgrid_analyses() -> dict[str, type]:
    return _offered(analyses)
