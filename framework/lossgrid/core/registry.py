"""The types that plugins offer, by interface and name."""

import functools
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any

import attrs
import pluggy

from lossgrid import hooks
from lossgrid.core.errors import LossgridError, shown, suggestion


@attrs.frozen
class Entry:
    """A class that a plugin offers, and the package that it comes from."""

    cls: type
    package: str


class Registry:
    """The types of some plugins, each given with its package's name. A broken plugin is recorded and skipped."""

    def __init__(self, plugins: Iterable[tuple[str, object]], failures: Mapping[str, str] | None = None) -> None:
        #: What went wrong, by package.
        self.failures = dict(failures or {})
        self._offers: dict[str, list[tuple[str, Entry]]] = {}
        self._tables: dict[type, dict[str, Entry]] = {}
        for package, plugin in plugins:
            try:
                offers = _offers(package, plugin)
            except Exception as error:
                self.failures[package] = f"{type(error).__name__}: {error}"
                continue
            for hook, entries in offers.items():
                self._offers.setdefault(hook, []).extend(entries)

    def types(self, interface: Any) -> Mapping[str, Entry]:
        """Every type of one interface. A name that is offered twice is refused."""
        if interface not in self._tables:
            table: dict[str, Entry] = {}
            for name, entry in self._offers.get(interface.hook, []):
                if name in table:
                    raise LossgridError(
                        f"{table[name].package} and {entry.package} both offer a {interface.__name__} called "
                        f"{name!r}. Rename one, or uninstall it."
                    )
                if isinstance(entry.cls, type) and issubclass(entry.cls, interface):
                    table[name] = entry
                else:
                    self.failures[entry.package] = f"its {name!r} is not a subclass of lossgrid.{interface.__name__}"
            self._tables[interface] = table
        return self._tables[interface]

    def find_type(self, interface: Any, name: object) -> type:
        """The class of this name, or the interface's default for None."""
        table = self.types(interface)
        name = getattr(interface, "default_type", None) if name is None else name
        if isinstance(name, str) and name in table:
            return table[name].cls
        fault = "this key is missing" if name is None else f"{shown(name)} is not a known {interface.__name__}"
        raise LossgridError(" ".join([f"{fault}. {suggestion(name, table)}", *self.complaints()]), "type")

    def name_of(self, cls: type) -> str | None:
        """The `type` that a spec gives for this class, or None if no plugin offers it."""
        return next((name for offers in self._offers.values() for name, entry in offers if entry.cls is cls), None)

    def entries(self) -> list[Entry]:
        return [entry for offers in self._offers.values() for _, entry in offers]

    def complaints(self) -> list[str]:
        """A sentence for each plugin that failed to load."""
        return [f"The plugin {package} failed to load ({why})." for package, why in self.failures.items()]


def _offers(package: str, plugin: object) -> dict[str, list[tuple[str, Entry]]]:
    manager = pluggy.PluginManager("lossgrid")
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    return {
        caller.name: [(name, Entry(cls, package)) for types in caller() for name, cls in types.items()]
        for caller in manager.get_hookcallers(plugin) or []
    }


@functools.cache
def installed() -> Registry:
    """The plugins named by entry points in the group ``lossgrid``."""
    plugins, failures = [], {}
    for point in metadata.entry_points(group="lossgrid"):
        package = f"{point.dist.name} {point.dist.version}" if point.dist else point.name
        try:
            plugins.append((package, point.load()))
        except (Exception, SystemExit) as error:
            failures[package] = f"{point.value}: {type(error).__name__}: {error}"
    return Registry(plugins, failures)
