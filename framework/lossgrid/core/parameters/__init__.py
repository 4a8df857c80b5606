"""Declared, checked, immutable values: what a spec's tables and the constructors' arguments share."""

from lossgrid.core.parameters.declaration import Domain, domain_of, parameter
from lossgrid.core.parameters.terms import Terms
from lossgrid.core.parameters.values import FilePath, Number, When

__all__ = ["Domain", "FilePath", "Number", "Terms", "When", "domain_of", "parameter"]
