"""How a value reaches its display without importing it. The modules of `spec.report` register the implementations."""

import functools
from typing import Any


@functools.singledispatch
def as_text(value: object) -> str:
    """The value as tables in plain text."""
    raise TypeError(f"a {type(value).__name__} has no text form")


@functools.singledispatch
def as_html(value: object) -> str:
    """The value as a fragment of HTML, for a notebook."""
    raise TypeError(f"a {type(value).__name__} has no HTML form")


@functools.singledispatch
def plot(value: object, *arguments: Any) -> Any:
    """Draw the value, and return the matplotlib axes."""
    raise TypeError(f"a {type(value).__name__} has no plot")
