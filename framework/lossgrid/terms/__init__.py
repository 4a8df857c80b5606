"""Declared, checked, immutable values: what a spec's tables and the constructors' arguments share."""

from lossgrid.terms.base import Terms
from lossgrid.terms.declaration import Domain, domain_of, parameter
from lossgrid.terms.values import When

__all__ = ["Domain", "Terms", "When", "domain_of", "parameter"]
