"""Base correlation: the surface as a model, how quotes imply it, and how it is mapped to other pools."""

from lossgrid_plugins.correlation.surface import BaseCorrelation, BaseCorrelationCurve

__all__ = ["BaseCorrelation", "BaseCorrelationCurve"]

TYPES = {"base_correlation": BaseCorrelation}
