"""A hash of everything that goes into a kernel's machine code.

numba compiles into a kernel the functions that it calls and the values of the globals that it reads, from any module.
The hash follows the same names through the code as it was loaded. So it changes when a helper or a constant does, and
stays the same when a comment or an unrelated function does.
"""

import enum
import functools
import hashlib
import inspect
import re
import sys
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.typing.templates import builtin_registry
from numba.extending import is_jitted

# Code from these is known by its name, because the hash includes their versions.
_COMPILER_PACKAGES = frozenset({"numba", "llvmlite", "numpy", *sys.stdlib_module_names})
_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def digest_of(value: Any) -> bytes:
    """The hash of a kernel, or of any value that a kernel may use."""
    digest = hashlib.sha256(repr((_VERSIONS, numba.config.BOUNDSCHECK, numba.config.OPT)).encode())
    for part in _Dependencies().of(value, ()):
        data = part if isinstance(part, bytes) else part.encode(errors="backslashreplace")
        digest.update(len(data).to_bytes(8) + data)
    return digest.digest()


Parts = Iterator[str | bytes]


class _Dependencies:
    """One walk over what a value depends on."""

    def __init__(self) -> None:
        #: The order in which objects were met, by id. Holding each keeps its id from being used again.
        self._met: dict[object, tuple[int, Any]] = {}

    def of(self, value: Any, names: tuple[str, ...]) -> Parts:
        """`names` are those in the code that uses the value. They say which of a module's members count."""
        if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
            yield repr(value)
        elif isinstance(value, np.ndarray):
            yield from (repr((value.dtype, value.shape, value.strides)), value.tobytes())
        elif isinstance(value, set | frozenset):
            yield repr(sorted(map(repr, value)))
        elif isinstance(value, enum.Enum):
            yield from self._all((type(value), value.value), names)
        elif isinstance(value, tuple):
            yield repr(getattr(value, "_fields", len(value)))
            yield from self._all(value, names)
        elif isinstance(value, numba.types.Type):
            yield from self._all((type(value), value.key), ())
        elif (key := (id(value), names if inspect.ismodule(value) else ())) in self._met:
            yield f"object {self._met[key][0]}"
        else:
            self._met[key] = len(self._met), value
            yield from self._object(value, names)
            yield from self._all(_extensions().get(id(value), ()), ())

    def _all(self, values: Any, names: tuple[str, ...]) -> Parts:
        for value in values:
            yield from self.of(value, names)

    def _object(self, value: Any, names: tuple[str, ...]) -> Parts:
        if isinstance(value, list | Mapping):
            yield from self.of(tuple(value.items() if isinstance(value, Mapping) else value), names)
        elif inspect.ismodule(value):
            yield from self._module(value, names)
        elif is_jitted(value):
            yield from self._all((value.targetoptions, value.locals), ())
            yield from self._function(value.py_func)
        elif inspect.isfunction(value) or inspect.isclass(value):
            yield f"{value.__module__}.{value.__qualname__}"
            if not _belongs_to_compiler(value.__module__):
                yield from self._extension(value)
        elif wrapped := getattr(value, "__wrapped__", None):  # An intrinsic, or a vectorised function.
            yield from self._all((type(value), wrapped), names)
        else:
            yield _ADDRESS.sub("", repr(value))
            state = None if _belongs_to_compiler(type(value).__module__) else getattr(value, "__dict__", None)
            yield from self._all((type(value), state), names)

    def _module(self, module: types.ModuleType, names: tuple[str, ...]) -> Parts:
        yield module.__name__
        members = [vars(module)[name] for name in names if name in vars(module)]
        if _belongs_to_compiler(module.__name__):
            # Which of a library's submodules are loaded varies, but a plugin may have overloaded its functions.
            yield from self._all((each for member in members for each in _extensions().get(id(member), ())), ())
        else:
            yield from self._all(members, names)

    def _extension(self, value: Any) -> Parts:
        """Plain Python that extends numba. Its module may register more on import, so the whole file counts."""
        with suppress(OSError, TypeError):
            yield Path(inspect.getfile(value)).read_bytes()
        yield from self._all(_extensions().get(value.__module__, ()), ())
        if inspect.isclass(value):
            yield from self._all(filter(inspect.isfunction, vars(value).values()), ())
        else:
            yield from self._function(value)

    def _function(self, function: types.FunctionType) -> Parts:
        yield f"{function.__module__}.{function.__qualname__}"
        codes = list(_nested(function.__code__))
        names = tuple(dict.fromkeys(name for code in codes for name in code.co_names))
        for code in codes:
            yield from (code.co_code, code.co_exceptiontable, repr((code.co_names, code.co_varnames, code.co_argcount)))
            constants = (each for each in code.co_consts if not inspect.iscode(each))
            yield from self._all((each for each in constants if each is None or each is not function.__doc__), ())
        yield from self._all((function.__defaults__, function.__kwdefaults__, closure_of(function)), names)
        for name in names:
            if name in function.__globals__:
                yield name
                yield from self.of(function.__globals__[name], names)
            yield from self._all(_extensions().get(f".{name}", ()), ())


def closure_of(function: Any) -> tuple[Any, ...]:
    """The values that a nested function took from the one around it."""
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            values.append(cell.cell_contents)
    return tuple(values)


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in filter(inspect.iscode, code.co_consts):
        yield from _nested(constant)


def _belongs_to_compiler(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _COMPILER_PACKAGES


def _extensions() -> Mapping[int | str, list[Any]]:
    """The functions given to numba's `overload`, `overload_method` and `overload_attribute` from outside numba.

    Each is listed under its module's name, and under the id of the function or the ".attribute" that it implements.
    An operator is found through its module alone: a kernel does not name the operators that it uses.
    """
    return _extensions_among(len(builtin_registry.globals), len(builtin_registry.attributes))


@functools.lru_cache(maxsize=1)
def _extensions_among(functions: int, attributes: int) -> Mapping[int | str, list[Any]]:
    templates: list[tuple[int | str, Any]] = [
        (id(target), template)
        for target, kind in builtin_registry.globals[:functions]
        for template in getattr(kind, "templates", ())
    ]
    templates += [(f".{getattr(each, '_attr', '')}", each) for each in builtin_registry.attributes[:attributes]]
    found: dict[int | str, list[Any]] = {}
    for target, template in templates:
        function = getattr(template, "_overload_func", None)
        if inspect.isfunction(function) and not _belongs_to_compiler(function.__module__):
            found.setdefault(target, []).append(function)
            found.setdefault(function.__module__, []).append(function)
    return found
