"""The one exception and the one warning that lossgrid raises, and help with their wording."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

_MOST_LISTED = 45


class LossgridError(ValueError):
    """An input that lossgrid refuses. `path` is the dotted key at fault, such as ``model.copula.loading``."""

    def __init__(self, message: str, path: str = "") -> None:
        super().__init__(message, path)
        self.message = message
        self.path = path

    def __str__(self) -> str:
        return f"{self.path}: {self.message}" if self.path else self.message

    def under(self, key: object) -> "LossgridError":
        """The same error with `key` in front of its path."""
        return LossgridError(self.message, f"{key}.{self.path}" if self.path else str(key))


class LossgridWarning(UserWarning):
    """A result that needs care: a missed tolerance, a failed check or an approximation."""


@contextmanager
def inside(key: object) -> Iterator[None]:
    """Put `key` in front of the path of any `LossgridError` raised in the block, to say where the fault lies."""
    try:
        yield
    except LossgridError as error:
        raise error.under(key) from None


def shown(value: object) -> str:
    """A value as a message quotes it, cut to a readable length."""
    try:
        text = repr(float(value) if isinstance(value, float) else value)
    except (ValueError, RecursionError):
        return "a value too long to print"
    if "\n" in text:
        return f"this {type(value).__name__}"  # A frame or a matrix, which prints as many lines.
    return text if len(text) <= 80 else text[:77] + "..."


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence that suggests the nearest valid choice, if one is close, and then lists the choices."""
    choices = list(choices)
    lowered = {choice.lower(): choice for choice in choices[:10_000]}
    close = difflib.get_close_matches(str(word).lower(), lowered, n=1)
    return (f"Did you mean {lowered[close[0]]!r}? " if close else "") + choose_from(choices)


def choose_from(choices: Sequence[str]) -> str:
    """A sentence that lists the valid choices, or the first few dozen of them."""
    if not choices:
        return "There are none to choose from."
    return f"Choose from: {', '.join(choices[:_MOST_LISTED])}" + (", ..." if len(choices) > _MOST_LISTED else ".")
