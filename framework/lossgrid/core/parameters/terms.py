"""The base of everything that a spec can describe."""

import abc
import inspect
from typing import Any

import attrs

from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters.convert import Context, converted, keys_of

_NO_SPEC = Context()


class _Checked(abc.ABCMeta):
    """Checks arguments before attrs sees them, so that constructors and specs refuse the same things."""

    def __call__(cls: Any, *positional: Any, **given: Any) -> Any:
        keys = keys_of(cls)
        if positional:
            names = [field.alias for field in attrs.fields(cls) if field.init and not field.kw_only]
            if len(positional) > len(names) or given.keys() & names[: len(positional)]:
                like = ', like frame=df or file="names.csv"' if "frame" in keys else f": {', '.join(keys)}"
                raise LossgridError(f"give the arguments of {cls.__name__} once each, by name{like}.")
            given = dict(zip(names, positional, strict=False)) | given
        arguments = cls.resolve_extra_keys(converted(cls, given, _NO_SPEC))
        for name, key in keys.items():
            if key.required and name not in arguments:
                raise LossgridError(f"this key is missing. Add it. {key.domain.doc}".strip(), name)
        made = super().__call__(**arguments)
        for name, key in keys.items():
            if isinstance(sibling := key.domain.shares, str) and (shares := getattr(made, name)) is not None:
                if len(shares) != (needed := len(getattr(made, sibling))):
                    raise LossgridError(f"there are {len(shares)} for {needed} {sibling}. Give one for each.", name)
        return made

    @property
    def __signature__(cls: Any) -> inspect.Signature:
        """The keys as constructor arguments, which is what `help()` and notebooks show."""
        keyword_only = {field.alias for field in attrs.fields(cls) if field.kw_only} | set(cls.extra_keys())
        declared = {name: (key.annotation, key.default) for name, key in keys_of(cls).items()}
        declared |= dict.fromkeys(cls.extra_keys(), (inspect.Parameter.empty, None))
        return inspect.Signature(
            [
                inspect.Parameter(
                    name,
                    inspect.Parameter.KEYWORD_ONLY if name in keyword_only else inspect.Parameter.POSITIONAL_OR_KEYWORD,
                    default=inspect.Parameter.empty if default is attrs.NOTHING else default,
                    annotation=annotation,
                )
                for name, (annotation, default) in declared.items()
            ]
        )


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
