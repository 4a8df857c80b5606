"""The entry point of the built-ins."""

from collections.abc import Mapping

import lossgrid
from lossgrid_plugins import analyses, copulas, correlation, engines, fit_methods, losses, products, structures


@lossgrid.hookimpl
def lossgrid_copulas() -> Mapping[str, type]:
    return copulas.TYPES


@lossgrid.hookimpl
def lossgrid_structures() -> Mapping[str, type]:
    return {**structures.TYPES, **correlation.TYPES}


@lossgrid.hookimpl
def lossgrid_loss_laws() -> Mapping[str, type]:
    return losses.TYPES


@lossgrid.hookimpl
def lossgrid_engines() -> Mapping[str, type]:
    return engines.TYPES


@lossgrid.hookimpl
def lossgrid_products() -> Mapping[str, type]:
    return products.TYPES


@lossgrid.hookimpl
def lossgrid_analyses() -> Mapping[str, type]:
    return analyses.TYPES


@lossgrid.hookimpl
def lossgrid_fit_methods() -> Mapping[str, type]:
    return fit_methods.TYPES
