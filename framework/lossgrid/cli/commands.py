"""The commands."""

import atexit
import functools
import gc
import json
import os
import shlex
import textwrap
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import click

from lossgrid.cli import arguments, console, examples
from lossgrid.core import registry
from lossgrid.core.errors import LossgridError
from lossgrid.core.parameters.convert import keys_of
from lossgrid.interfaces.name_keys import declaration_of
from lossgrid.io.units import printable
from lossgrid.io.writers.files import write_atomically
from lossgrid.numerics.execution.cluster import dask_executor
from lossgrid.numerics.execution.store import keeping_pieces
from lossgrid.spec import vocabulary
from lossgrid.spec.long_run import refusing_when_memory_ends
from lossgrid.spec.report import formats
from lossgrid.spec.results import Results
from lossgrid.spec.run import Studies, load, loaded_parts
from lossgrid.spec.schema import json_schema
from lossgrid.studies.deal import Deal

BAD_INPUT, INTERRUPTED = 2, 130
_FILE = click.Path(path_type=Path, readable=False)
_PIECES = "lossgrid.pieces"
_SUFFIXES = {".json": "json", ".csv": "csv"}

_spec_argument = click.argument("path", metavar="SPEC", type=_FILE)
_set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a key of the spec, like market.rate=3%. May be repeated.",
)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        # Numba's many objects make the garbage collector a sixth of a short run, much of that on the way out.
        ctx.call_on_close(functools.partial(gc.set_threshold, *gc.get_threshold()))
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        try:
            with console.noting_ctrl_c(), console.announcing(), refusing_when_memory_ends():
                return super().invoke(ctx)
        except LossgridError as error:
            console.say(str(error), "Error", "red")
            status = BAD_INPUT
        except KeyboardInterrupt:
            console.say("\nInterrupted.")
            status = INTERRUPTED
        if (pieces := ctx.meta.get(_PIECES)) and os.path.isdir(pieces):
            console.say(f"What is finished is kept in {pieces}. Run the same command to resume.")
        ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="lossgrid", message="lossgrid %(version)s")
def main() -> None:
    """Exact loss distributions and prices of credit portfolios.

    Start with `lossgrid init`, which writes a spec to run and edit.
    """


@main.command()
@_spec_argument
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "json", "csv"]),
    help="A table by default, unless --output ends in .json or .csv.",
)
@click.option("--output", type=_FILE, metavar="FILE", help="Write the results here, not to standard output.")
@click.option("--report", type=_FILE, metavar="FILE.html", help="Also write a page of tables and plots.")
@click.option("--save-spec", type=_FILE, metavar="FILE", help="Also write the spec, with its fitted values.")
@_set_option
@click.option("--scheduler", metavar="ADDRESS", help="Run long jobs on this Dask cluster.")
def run(
    path: Path,
    form: str | None,
    output: Path | None,
    report: Path | None,
    save_spec: Path | None,
    settings: tuple[str, ...],
    scheduler: str | None,
) -> None:
    """Calibrate, price and analyse a spec."""
    output = None if output == Path("-") else output
    spec = load(path, arguments.changes(settings))
    _, files, _ = loaded_parts(spec)
    arguments.check_outputs({"--output": output, "--report": report, "--save-spec": save_spec}, [path, *files])
    arguments.check_suffixes(output, report, save_spec)
    form = form or _SUFFIXES.get(output.suffix.lower() if output else "", "table")
    with _pieces_beside(path) as pieces:
        with ExitStack() as stack:
            executor: Any = stack.enter_context(dask_executor(scheduler)) if scheduler else "processes"
            progress = stack.enter_context(closing(console.Progress()))
            results = spec.run(executor=executor, resume=pieces, progress=progress)
        _write_results(results, form, output, report, save_spec)


@contextmanager
def _pieces_beside(spec: Path) -> Iterator[Path]:
    """The folder for a run's finished pieces. They stay there until the block has written every output."""
    folder = click.get_current_context().meta[_PIECES] = spec.parent / f"{spec.name}.progress"
    with keeping_pieces():
        yield folder
    with suppress(OSError):  # It is a link, or holds the pieces of a run with other settings.
        folder.rmdir()


def _write_results(
    results: Results, form: str, output: Path | None, report: Path | None, save_spec: Path | None
) -> None:
    """One output that cannot be written does not stop the others."""
    failures = []

    @contextmanager
    def writing(option: str, path: Path | None) -> Iterator[None]:
        try:
            yield
        except LossgridError as error:
            failures.append(str(error.under(option) if path else error))
        else:
            if path:
                console.say(f"Wrote {path}.")

    try:
        with writing("--output", output):
            _deliver(results, form, output)
    finally:
        console.warn(results.diagnostics.warnings)
    if not (results.products or results.analyses or results.history or results.calibration):
        console.say("The spec asks for nothing. Add a table such as [products.NAME] or [analyses.NAME].")
    for option, path, write in (("--save-spec", save_spec, results.save_spec), ("--report", report, results.report)):
        if path:
            with writing(option, path):
                write(path)
    if failures:
        raise LossgridError("\n".join(failures))


def _deliver(results: Results, form: str, output: Path | None) -> None:
    if form != "table":
        text = formats.as_json(results) + "\n" if form == "json" else formats.as_csv(results)
    elif output:
        text = formats.as_text(results) + "\n"
    else:
        text = formats.as_text(results, console.width(), console.bold, warnings=False)
    if output:
        write_atomically(output, text.encode())
    else:
        console.show(text, is_data=form != "table")


@main.command()
@_spec_argument
@_set_option
def check(path: Path, settings: tuple[str, ...]) -> None:
    """Validate a spec and its files, without computing."""
    deal, _, warnings = loaded_parts(load(path, arguments.changes(settings)))
    counts = {
        ("name", "names"): int(deal.built.names.counts.sum()),
        ("product", "products"): len(deal.products),
        ("analysis", "analyses"): len(deal.analyses),
    }
    held = ", ".join(f"{count:,} {words[count != 1]}" for words, count in counts.items())
    console.show(printable(f"{path} is valid: {held}."))
    console.warn(dict.fromkeys((*deal.portfolio.notes, *warnings)))


@main.command()
@click.argument("example", default=examples.DEFAULT)
@click.option("--list", "listed", is_flag=True, help="List the examples.")
def init(example: str, listed: bool) -> None:
    """Write an example spec into this folder. No file is replaced."""
    if listed:
        for name, path in examples.examples().items():
            console.show(f"{console.bold(name)}\n{_indented(examples.description(path), 4)}")
        return
    written = examples.copy(example, Path())
    console.say(f"Wrote {', '.join(map(str, written))}. Next: lossgrid run {shlex.quote(str(written[0]))}")


@main.command()
def plugins() -> None:
    """List every type, its keys and its package."""
    installed = registry.installed()
    for heading, interface in vocabulary.INTERFACES.items():
        console.show(console.bold(heading))
        shared = list(keys_of(interface))
        if shared:
            console.show(_indented(f"All take: {', '.join(shared)}", 2))
        for name, entry in installed.types(interface).items():
            keys = [key.name for key in vocabulary.spec_keys(entry.cls) if key.name not in shared]
            console.show(f"  {console.bold(printable(name))} ({printable(entry.package)})")
            of_names = keys_of(declaration) if (declaration := declaration_of(entry.cls)) else {}
            lines = [vocabulary.summary(entry.cls), _listed("Keys", keys), _listed("Keys of each name", of_names)]
            for line in filter(None, lines):
                console.show(_indented(line, 6))
        console.show("")
    console.warn(installed.complaints())


def _listed(heading: str, keys: Collection[str]) -> str:
    return f"{heading}: {', '.join(keys)}" if keys else ""


def _indented(text: str, spaces: int) -> str:
    return textwrap.fill(printable(text), console.width(), initial_indent=" " * spaces, subsequent_indent=" " * spaces)


@main.command()
def schema() -> None:
    """Print the JSON Schema of specs, with the installed plugins."""
    console.show(json.dumps(json_schema(Deal, Studies), indent=2))
    console.warn(registry.installed().complaints())
