"""An example plugin. The entry point names this module, and its hooks offer each class under a `type`."""

import lossgrid
from lossgrid_example.analysis import LimitBreach
from lossgrid_example.copula import FGM
from lossgrid_example.loss_law import Downturn
from lossgrid_example.own_column import Cyclical
from lossgrid_example.product import LossTrigger
from lossgrid_example.structure import SeparateSectors


@lossgrid.hookimpl
def lossgrid_copulas():
    return {"fgm": FGM}


@lossgrid.hookimpl
def lossgrid_structures():
    return {"separate_sectors": SeparateSectors, "cyclical": Cyclical}


@lossgrid.hookimpl
def lossgrid_loss_laws():
    return {"downturn": Downturn}


@lossgrid.hookimpl
def lossgrid_products():
    return {"loss_trigger": LossTrigger}


@lossgrid.hookimpl
def lossgrid_analyses():
    return {"limit_breach": LimitBreach}
