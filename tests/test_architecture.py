"""Rules of the layout that import-linter cannot state."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT / top).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for top in ("framework", "plugins")
    for path in (ROOT / top).rglob("*.py")
}


def imported_modules(tree):
    """Imports inside functions and under TYPE_CHECKING count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield whole if (whole := f"{node.module}.{alias.name}") in MODULES else node.module


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def defined_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "id", None) or getattr(node, "attr", None)


def test_the_top_of_the_framework_is_short():
    entries = [path for path in (ROOT / "framework/lossgrid").iterdir() if not path.name.startswith("__")]
    assert len(entries) <= 14


def test_no_module_imports_itself_through_others():
    graph = {name: set(imported_modules(tree)) & MODULES.keys() for name, tree in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_private_member_is_used_outside_its_module():
    defined = {name: set(defined_names(tree)) for name, tree in MODULES.items()}
    ours = set().union(*defined.values())
    used = []
    for name, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr in ours - defined[name]:
                used.append(f"{name}:{node.lineno} uses {node.attr}")
            elif isinstance(node, ast.ImportFrom):
                members = (each.name for each in node.names if f"{node.module}.{each.name}" not in MODULES)
                used += [f"{name}:{node.lineno} imports {member}" for member in members if is_private(member)]
    assert used == []
