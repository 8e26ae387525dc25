"""What commands print. Rows go to stdout; progress, notes and errors to stderr."""

import logging
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from spark_ppr.dataflow.progress import State
from spark_ppr.errors import InputWarning, log
from spark_ppr.planning.planner import duration_text
from spark_ppr.query.runner import Runner

_POLL_SECONDS = 0.3
_PLAIN_SECONDS, _MOST_PLAIN_SECONDS = 15, 120


def printable(text: str) -> str:
    """`text` without the control characters that would command a terminal."""
    return "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in text)


def say(message: str) -> None:
    if sys.stderr is not None:  # Or `print` would put the message among the rows.
        with suppress(OSError):  # A log that is full is no reason to lose the result.
            print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


class _Sayer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def speaking() -> Iterator[None]:
    """Print the library's log lines and notes, and keep other libraries' warnings quiet."""
    handler, level, silencer = _Sayer(), log.level, logging.NullHandler()
    log.addHandler(handler)
    logging.root.addHandler(silencer)  # Py4J logs a traceback there for each interrupted call.
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"Note: {message}")
            yield
    finally:
        logging.root.removeHandler(silencer)
        log.removeHandler(handler)
        log.setLevel(level)


def progress_text(state: State) -> str:
    parts = [state.doing]
    parts += [] if state.share is None else [f"{state.share:.0%} done"]
    parts += (
        [] if state.seconds_left is None else [f"about {duration_text(state.seconds_left)} left"]
    )
    return ", ".join(parts)


@contextmanager
def showing_progress(runner: Runner) -> Iterator[None]:
    """A bar on a terminal, and elsewhere a plain line now and then."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    bar = Progress(
        *columns,
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
    )
    task, done = bar.add_task("working", total=1), threading.Event()

    def poll() -> None:
        started = last_said = time.monotonic()
        while not done.wait(_POLL_SECONDS):
            state = runner.progress.state()
            bar.update(task, description=progress_text(state), completed=state.share or 0)
            # Ever more seldom, so that the log of a long job stays short.
            wait = min(max(_PLAIN_SECONDS, (last_said - started) / 10), _MOST_PLAIN_SECONDS)
            if not on_terminal and time.monotonic() - last_said > wait:
                last_said = time.monotonic()
                say(f"After {duration_text(last_said - started)}: {progress_text(state)}")

    poller = threading.Thread(target=poll, daemon=True)
    poller.start()
    if on_terminal:
        bar.start()
    try:
        yield
    finally:
        done.set()
        poller.join()
        if on_terminal:
            bar.stop()


def print_table(rows: pa.Table) -> None:
    table = Table(box=None, pad_edge=False)
    for field in rows.schema:
        is_number = pa.types.is_floating(field.type) or pa.types.is_integer(field.type)
        table.add_column(
            Text(printable(field.name)), justify="right" if is_number else "left", overflow="fold"
        )
    for row in zip(*rows.to_pydict().values(), strict=True):
        texts = (
            f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
            for value in row
        )
        table.add_row(*(Text(printable(text)) for text in texts))
    Console().print(table)
