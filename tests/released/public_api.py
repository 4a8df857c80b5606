"""Lists the public API of the installed lossgrid. Run it on a release to record what later ones must keep:

python tests/released/public_api.py > tests/released/VERSION/api.json
"""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import attrs

import lossgrid
import lossgrid.cli
import lossgrid.hooks
import lossgrid.testing
import lossgrid_plugins
import lossgrid_plugins.hooks

#: The manual decides what is public. Other members lack an underscore only because other modules use them.
PAGE = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
#: Each entry's dotted path, the brackets after it if it has any, and its members.
ENTRIES = re.findall(r"^\.\. (?!automodule)\S+:: ([\w.]+)(\(.*\))?(?:\n +:members:(.*))?", PAGE, re.MULTILINE)
MODULES = ("lossgrid", "lossgrid.report", "lossgrid.testing", "lossgrid_plugins")


def default_of(value):
    if value is inspect.Parameter.empty or value is attrs.NOTHING:
        return "required"
    return repr(value) if isinstance(value, bool | int | float | str | tuple | None) else "optional"


def arguments(function):
    """Each argument's position, or None if it is given by name only, and its default."""
    found = inspect.signature(function).parameters.values()
    return {
        each.name: [None if each.kind is each.KEYWORD_ONLY else place, default_of(each.default)]
        for place, each in enumerate(found)
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }


def constructor(cls):
    fields = sorted((field for field in attrs.fields(cls) if field.init), key=lambda field: field.kw_only)
    keys = {each.alias: [None if each.kw_only else at, default_of(each.default)] for at, each in enumerate(fields)}
    return keys | {key: [None, "None"] for key in getattr(cls, "extra_keys", tuple)()}


def member(cls, name):
    found = inspect.getattr_static(cls, name, None)
    if inspect.isfunction(found) or isinstance(found, classmethod | staticmethod):
        return arguments(getattr(cls, name))
    declared = any(name in inspect.get_annotations(base) for base in cls.__mro__)
    assert declared or hasattr(cls, name), f"{cls.__name__} has no {name}"
    return {}


def python_api():
    """What the page lists. Brackets after a name cut its arguments down to those between them."""
    values = {path: pkgutil.resolve_name(path) for path, _, _ in ENTRIES}
    listed = {values[path]: re.findall(r"\w+", members) for path, _, members in ENTRIES if members}
    for path, brackets, _ in ENTRIES:
        value, (module, _, name) = values[path], path.rpartition(".")
        is_class = inspect.isclass(value) and value.__module__.startswith("lossgrid")
        found = constructor(value) if is_class and attrs.has(value) else {}
        if inspect.isfunction(value) or value is lossgrid.Risk:
            found = arguments(value)
        if brackets:
            found = {key: each for key, each in found.items() if key in ("self", *re.findall(r"\w+", brackets))}
        if is_class and module not in MODULES:
            path = f"returned {name}"
        else:
            yield path, found
        if is_class:
            # A portfolio or a history takes the keys of a `TableSource`, but how it reads them is its own affair.
            bases = [base for base in value.__mro__ if base is value or base is not lossgrid.TableSource]
            keys = found.keys() & attrs.fields_dict(value) if issubclass(value, lossgrid.Terms) else ()
            for each in (*keys, *(each for base in bases for each in listed.get(base, ()))):
                yield f"{path}.{each}", member(value, each)


def plugin_api():
    """The hooks, what a plugin must define, and the keys of each built-in `type`."""
    for hook in (name for name in dir(lossgrid.hooks) if name.startswith("lossgrid_")):
        yield f"hook {hook}", arguments(getattr(lossgrid.hooks, hook))
        for name, cls in getattr(lossgrid_plugins.hooks, hook, dict)().items():
            yield f"type {hook} {name}", constructor(cls)
    for name in ("Copula", "FactorStructure", "LossLaw", "Engine", "Product", "Analysis", "FitMethod"):
        yield f"abstract {name}", {each: [None, "required"] for each in getattr(lossgrid, name).__abstractmethods__}


def command_line():
    for name, command in lossgrid.cli.main.commands.items():
        options = {flag: each for each in command.params for flag in each.opts}
        yield (
            f"command {name}",
            {flag: [None, "required" if each.required else "optional"] for flag, each in options.items()},
        )


def public_api():
    return dict([*python_api(), *plugin_api(), *command_line()])


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry, sort_keys=True)}" for name, entry in sorted(public_api().items()))
    print("{\n" + ",\n".join(lines) + "\n}")
