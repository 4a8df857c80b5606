"""Lists the public API of the installed lossgrid. Run it on a release to record what later ones must keep:

python tests/released/public_api.py > tests/released/VERSION/api.json
"""

import inspect
import json
import re
from pathlib import Path

import attrs

import lossgrid
import lossgrid.cli
import lossgrid.hooks
import lossgrid.testing
import lossgrid_plugins

_CLASSES = re.findall(
    r"autoclass:: lossgrid\.(?:\S+\.)?(\w+)(\(\))?.*(?:\n +:members:(.*))?",
    (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8"),
)
#: Of most classes the manual lists only some members. The rest lack an underscore only because other modules use them.
LISTED = {name: re.findall(r"\w+", members) for name, _, members in _CLASSES if members}
#: Users receive these, and do not make them.
NO_CONSTRUCTOR = {name for name, brackets, _ in _CLASSES if brackets}


def returned_classes():
    """Classes that methods and keys give. Their members are public, but not their modules or constructors."""
    model = lossgrid.Model(
        lossgrid.Portfolio(size=2, pd=0.1, lgd=1), lossgrid_plugins.OneFactor(lossgrid_plugins.Independence())
    )
    values = {
        "JointDistribution": model.joint_distribution(1),
        "Contributions": model.contributions(1, 0.9),
        "Expected": model.expected_layers([1], [(0, 1)]),
        "HazardCurves": model.curves,
        "Quote": lossgrid_plugins.Index(maturity=1, quote={"upfront": 0}).quote,
        "Schedule": model.market.schedule(1),
    }
    return {name: type(value) for name, value in values.items()}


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


def members(path, cls, names):
    for name in names:
        member = inspect.getattr_static(cls, name, None)
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        yield f"{path}.{name}", arguments(getattr(cls, name)) if is_method else {}


def public_names(cls):
    fields = [field.name for field in attrs.fields(cls)] if attrs.has(cls) else []
    inherited = dir(ValueError) if issubclass(cls, BaseException) else []
    return sorted({name for name in (*dir(cls), *fields) if not name.startswith("_") and name not in inherited})


def python_api(listed, no_constructor):
    for module in (lossgrid, lossgrid_plugins, lossgrid.testing):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(value) and value.__module__.startswith("lossgrid"):
                yield path, constructor(value) if attrs.has(value) and name not in no_constructor else {}
                yield from members(path, value, listed.get(name, public_names(value)))
            elif inspect.ismodule(value):
                yield from members(path, value, value.__all__)
            else:
                yield path, arguments(value) if inspect.isfunction(value) else {}
    for name, cls in returned_classes().items():
        yield from members(f"returned {name}", cls, listed.get(name, public_names(cls)))


def plugin_api():
    """The hooks, what a plugin must define, and the keys of each built-in `type`."""
    import lossgrid_plugins.hooks

    for hook in (name for name in dir(lossgrid.hooks) if name.startswith("lossgrid_")):
        yield f"hook {hook}", arguments(getattr(lossgrid.hooks, hook))
        for name, cls in getattr(lossgrid_plugins.hooks, hook, dict)().items():
            yield f"type {hook} {name}", constructor(cls)
    for name in ("Copula", "FactorStructure", "LossLaw", "Engine", "Product", "Analysis"):
        yield f"abstract {name}", {each: [None, "required"] for each in getattr(lossgrid, name).__abstractmethods__}


def command_line():
    for name, command in lossgrid.cli.main.commands.items():
        options = {flag: each for each in command.params for flag in each.opts}
        yield (
            f"command {name}",
            {flag: [None, "required" if each.required else "optional"] for flag, each in options.items()},
        )


def public_api(listed_only=False):
    """Everything that a program can reach, or only what the manual lists."""
    chosen = (LISTED, NO_CONSTRUCTOR) if listed_only else ({}, {"Spec", "Results", "Distribution", "Names"})
    return dict([*python_api(*chosen), *plugin_api(), *command_line()])


if __name__ == "__main__":
    lines = (
        f"{json.dumps(name)}: {json.dumps(entry, sort_keys=True)}" for name, entry in sorted(public_api(True).items())
    )
    print("{\n" + ",\n".join(lines) + "\n}")
