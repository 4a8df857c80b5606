"""The base of everything that a spec can describe."""

import abc
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import attrs

from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters.convert import Context, converted, keys_of

_NO_SPEC = Context()


def _checked_call(cls: Any, make: Callable[..., Any], positional: tuple[Any, ...], given: dict[str, Any]) -> Any:
    """An instance from `make`, once the arguments are converted and checked."""
    keys = keys_of(cls)
    if positional:
        given = _by_name(cls, positional, given)
    arguments = cls.resolve_extra_keys(converted(cls, given, _NO_SPEC))
    for name, key in keys.items():
        if key.required and name not in arguments:
            raise LossgridError(f"this key is missing. Add it. {key.domain.doc}".strip(), name)
    made = make(**arguments)
    for name, key in keys.items():
        if isinstance(sibling := key.domain.shares, str) and (shares := getattr(made, name)) is not None:
            if len(shares) != (needed := len(getattr(made, sibling))):
                raise LossgridError(f"there are {len(shares)} for {needed} {sibling}. Give one for each.", name)
    return made


def _by_name(cls: Any, positional: tuple[Any, ...], given: dict[str, Any]) -> dict[str, Any]:
    names = [field.alias for field in attrs.fields(cls) if field.init and not field.kw_only]
    if len(positional) > len(names) or given.keys() & names[: len(positional)]:
        keys = keys_of(cls)
        like = ', like frame=df or file="names.csv"' if "frame" in keys else f": {', '.join(keys)}"
        raise LossgridError(f"give the arguments of {cls.__name__} once each, by name{like}.")
    return dict(zip(names, positional, strict=False)) | given


def _signature(cls: Any) -> inspect.Signature:
    """The keys as constructor arguments. A default that is made afresh for each object shows as an ellipsis."""
    argument, by_position = inspect.Parameter, {field.alias for field in attrs.fields(cls) if not field.kw_only}
    arguments = []
    for name, key in keys_of(cls).items():
        kind = argument.POSITIONAL_OR_KEYWORD if name in by_position else argument.KEYWORD_ONLY
        default = argument.empty if key.required else ... if hasattr(key.default, "factory") else key.default
        arguments.append(argument(name, kind, default=default, annotation=key.annotation))
    arguments += [argument(name, argument.KEYWORD_ONLY, default=None) for name in cls.extra_keys()]
    return inspect.Signature(arguments)


class _Checked(abc.ABCMeta):
    """Checks arguments before attrs sees them, so that constructors and specs refuse the same things."""

    # A type checker that saw this would take it for the constructor, and accept any key.
    if not TYPE_CHECKING:

        def __call__(cls, *positional, **given):
            return _checked_call(cls, super().__call__, positional, given)

        __signature__ = property(_signature)


@attrs.frozen
class Terms(metaclass=_Checked):
    """An immutable table of keys. Subclass it with ``@attrs.frozen(kw_only=True)``.

    Each argument is converted to its annotation and checked against its `parameter` declaration. Check
    keys against each other in ``__attrs_post_init__``.
    """

    @classmethod
    def extra_keys(cls) -> tuple[str, ...]:
        """Keys that stand in for declared ones, such as a copula's `tau`."""
        return ()

    @classmethod
    def alternative_keys(cls) -> tuple[tuple[str, ...], ...]:
        """Sets of keys that say one thing in different ways.

        When ``--set``, a scenario or a history sets one key of a set, the others are removed from the table.
        The default is `loading` with `correlation`, which mean the same wherever they appear.
        """
        return (("loading", "correlation"),)

    @classmethod
    def resolve_extra_keys(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        """Replace the extra keys by declared ones."""
        return arguments

    def one_of(self, *names: str, required: bool = True) -> str | None:
        """The name of the one key among these that is set; several, or none if required, are refused."""
        present = [name for name in names if getattr(self, name) is not None]
        if len(present) > 1:
            raise LossgridError(f"{' and '.join(present)} are alternatives. Give only one of them.")
        if not present and required:
            raise LossgridError(f"a key is missing. Give {' or '.join(names)}.")
        return present[0] if present else None
