"""The shipped specs that ``lossgrid init`` copies."""

import os
from pathlib import Path

from lossgrid.core.errors import LossgridError, shown, suggestion
from lossgrid.io.writers.files import refusing_unwritable
from lossgrid.spec.text import named_files, read_spec

DEFAULT = "itraxx-s42"
_PACKAGE = Path(__file__).parents[1]
# In a wheel, then in a checkout.
_FOLDERS = (_PACKAGE / "examples", _PACKAGE.parents[1] / "specs")


def examples() -> dict[str, Path]:
    """By name, such as "itraxx-s42", with any folder in front."""
    folder = next((folder for folder in _FOLDERS if folder.is_dir()), _FOLDERS[0])
    paths = sorted(folder.rglob("*.toml"), key=lambda path: (len(path.parts), path))
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}


def description(path: Path) -> str:
    """The first sentence of a spec's opening comment."""
    lines = path.read_text("utf-8").partition("\n\n")[0].splitlines()
    comment = " ".join(line.lstrip("# ") for line in lines if line.startswith("#"))
    return comment.partition(". ")[0].rstrip(".")


def copy(name: str, folder: Path) -> list[Path]:
    """Write an example and its data files, or nothing if that would replace a file. The spec comes first."""
    known = examples()
    if (source := known.get(name.removesuffix(".toml"))) is None:
        raise LossgridError(f"{shown(name)} is not an example. {suggestion(name, known)}")
    spec, files = source.read_bytes(), {}
    for file in named_files(read_spec(source)):
        # Data from a folder above comes to lie beside the spec.
        target = Path(file).name if ".." in Path(file).parts else file
        spec = spec.replace(f'"{file}"'.encode(), f'"{target}"'.encode())
        files[folder / target] = (source.parent / file).read_bytes()
    # Another example may have brought the same data.
    files = {path: data for path, data in files.items() if not (path.is_file() and path.read_bytes() == data)}
    files = {folder / source.name: spec} | files
    if existing := next(filter(os.path.lexists, files), None):
        raise LossgridError(f"{existing} exists already. Move it, or run this in another folder.")
    for path, content in files.items():
        with refusing_unwritable(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with open(path, "xb") as stream:
                stream.write(content)
    return list(files)
