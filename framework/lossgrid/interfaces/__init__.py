"""The interfaces through which a model is put together."""
