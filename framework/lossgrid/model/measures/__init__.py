"""The figures that a model gives, each worked out from estimates and checked."""
