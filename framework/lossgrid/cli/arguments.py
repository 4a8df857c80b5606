"""Checking what the command line was given, before anything is computed."""

import os
import tempfile
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lossgrid.core.errors import LossgridError, inside, shown
from lossgrid.io.writers.files import open_descriptor, refusing_unwritable
from lossgrid.spec.saving import check_spec_name

_PAGES = (".html", ".htm")
_NEVER_WRITTEN = (".xlsx", ".xls", ".ods", ".pdf", ".docx", ".png", ".parquet")


def changes(settings: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE pairs. A value is TOML if it parses as such, and else text. None removes the key."""
    found: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not key:
            raise LossgridError(f"{shown(setting)} is not KEY=VALUE. Write it like market.rate=3%.", "--set")
        found.pop(key, None)  # Changes apply in order, so a repeated key takes the later place.
        found[key] = _value(key, text) if text else None
    return found


def _value(key: str, text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.startswith(("{", "[")):
            message = f'{shown(text)} is not TOML. Quote the text in it, like {{ type = "t", dof = 4 }} or ["99%"].'
            raise LossgridError(message, f"--set {key}") from None
        return text


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path]) -> None:
    """Refuse a file that cannot be written, or that would replace an input or another output."""
    taken = {os.path.realpath(path): "an input of this run" for path in inputs}
    for option, path in outputs.items():
        if path is None:
            continue
        real = Path(os.path.realpath(path))
        with inside(option), refusing_unwritable(path):
            if real.is_dir():
                raise LossgridError(f"{path} is a folder. Give a file's name.")
            if open_descriptor(path) is not None or (path.exists() and not path.is_file()):
                continue  # A pipe or a device.
            if str(real) in taken:
                raise LossgridError(f"{path} is {taken[str(real)]}. Choose another name.")
            if not real.parent.is_dir():
                raise LossgridError(f"there is no folder {path.parent}. Make it first.")
            if real.exists() and not os.access(real, os.W_OK):
                raise LossgridError(f"{path} is read-only. Choose another name.")
            tempfile.TemporaryFile(dir=real.parent).close()
        taken[str(real)] = f"also given to {option}"


def check_suffixes(output: Path | None, report: Path | None, save_spec: Path | None) -> None:
    """Refuse a name that promises a format which the file would not have."""
    if output and output.suffix.lower() in (*_PAGES, *_NEVER_WRITTEN):
        message = f"{output} would hold plain text. End it with .csv, .json or .txt, or write a page with --report."
        raise LossgridError(message, "--output")
    if report and report.suffix.lower() in (*_NEVER_WRITTEN, ".csv", ".json"):
        raise LossgridError(f"{report} would hold HTML. End it with .html.", "--report")
    if save_spec:
        with inside("--save-spec"):
            check_spec_name(save_spec)
