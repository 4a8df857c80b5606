"""Noticing which figures a plugin's own tables have used."""

from collections.abc import Iterator, Mapping
from typing import Any


class Watched(Mapping[str, Any]):
    """Figures that remember which of them were looked up."""

    def __init__(self, figures: Mapping[str, Any]) -> None:
        self._figures, self._seen = figures, set[str]()

    def __getitem__(self, key: str) -> Any:
        self._seen.add(key)
        return self._figures[key]

    def __contains__(self, key: object) -> bool:
        return key in self._figures

    def __iter__(self) -> Iterator[str]:
        return iter(self._figures)

    def __len__(self) -> int:
        return len(self._figures)

    def unseen(self) -> dict[str, Any]:
        return {key: value for key, value in self._figures.items() if key not in self._seen}
