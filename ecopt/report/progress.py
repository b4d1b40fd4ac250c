"""Progress on standard error: a spinner on a terminal, and a line now and then in a log."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from ecopt.report.console import printable

_LOG_EVERY_SECONDS = 10


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    console = Console(stderr=True)
    if console.is_terminal:
        columns = (SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
            task = display.add_task("reading")
            yield lambda message: display.update(task, description=printable(message))
        return
    latest, started, done = ["reading"], monotonic(), threading.Event()

    def log() -> None:
        while not done.wait(_LOG_EVERY_SECONDS):
            print(f"[{monotonic() - started:.0f} s] {printable(latest[0])}", file=sys.stderr)

    threading.Thread(target=log, daemon=True).start()
    try:
        yield lambda message: latest.__setitem__(0, message)
    finally:
        done.set()
