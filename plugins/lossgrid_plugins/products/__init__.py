"""Built-in products."""

from lossgrid_plugins.products.base_correlation import BaseCorrelationTranche
from lossgrid_plugins.products.cdo_squared import CDOSquared
from lossgrid_plugins.products.index import Index
from lossgrid_plugins.products.index_option import IndexOption
from lossgrid_plugins.products.nth_to_default import NthToDefault
from lossgrid_plugins.products.tranche import Tranche

TYPES = {
    "tranche": Tranche,
    "index": Index,
    "nth_to_default": NthToDefault,
    "cdo_squared": CDOSquared,
    "index_option": IndexOption,
    "base_correlation_tranche": BaseCorrelationTranche,
}
