"""Writing to the terminal: results, messages and progress."""

import logging
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

import click

from lossgrid.core.errors import LossgridError
from lossgrid.io.units import printable

_SECONDS_BEFORE_PROGRESS = 1.0
_SECONDS_BETWEEN_LINES = 5.0


def width() -> int:
    return max(shutil.get_terminal_size().columns, 40) if sys.stdout.isatty() else 80


def bold(text: str) -> str:
    """Click takes the style off again where the output is no terminal."""
    return click.style(text, bold=True)


def show(text: str, *, is_data: bool = False) -> None:
    """Write results. Data is UTF-8, as in a file. In text, a character that the terminal lacks is spelt out."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        written = text.encode() if is_data else text.encode(encoding, "backslashreplace").decode(encoding)
        click.echo(written, nl=not text.endswith("\n"))
    except BrokenPipeError:
        raise  # The reader has had enough, and click leaves quietly.
    except OSError as error:
        sys.stdout = None  # Or Python would try again on its way out.
        raise LossgridError(f"standard output cannot be written ({error.strerror}).") from None


def say(message: str, label: str = "", colour: str | None = None) -> None:
    """Write a message, which may quote a user's text."""
    start = click.style(f"{label}: ", fg=colour, bold=True) if label else ""
    click.echo(start + "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(message, "Warning", "yellow")


class _Announcer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def announcing() -> Iterator[None]:
    """Show what the logger "lossgrid" has to say."""
    logger, handler = logging.getLogger("lossgrid"), _Announcer()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def noting_ctrl_c() -> Iterator[None]:
    """End in KeyboardInterrupt after Ctrl-C, even if a library swallowed it or turned it into another error."""
    pressed = []

    def note(number: int, frame: Any) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed:
            raise KeyboardInterrupt


class Progress:
    """Silent until a job has lasted a moment; then a bar in a terminal, and occasional lines elsewhere."""

    def __init__(self) -> None:
        self._due: dict[str, float] = {}
        self._tasks: dict[str, Any] = {}
        self._bars: Any = None

    def __call__(self, job: str, done: int, total: int) -> None:
        now = monotonic()
        due = self._due.setdefault(job, now + _SECONDS_BEFORE_PROGRESS)
        if done >= total:
            del self._due[job]
            if job in self._tasks:
                self._bars.remove_task(self._tasks.pop(job))
        elif now >= due and sys.stderr.isatty():
            self._draw(job, done, total)
        elif now >= due:
            self._due[job] = now + _SECONDS_BETWEEN_LINES
            say(f"{job}: {done:,} of {total:,}")

    def _draw(self, job: str, done: int, total: int) -> None:
        if self._bars is None:
            from rich import console, progress

            self._bars = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeRemainingColumn(),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bars.start()
        if job not in self._tasks:
            self._tasks[job] = self._bars.add_task(printable(job), total=total, completed=done)
        self._bars.update(self._tasks[job], completed=done, total=total)

    def close(self) -> None:
        if self._bars is not None:
            self._bars.stop()
