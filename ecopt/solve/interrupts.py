"""Stopping a solver. Python hears Ctrl-C only while Python runs, so a solver calls back or has a thread."""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any

_POLL_SECONDS = 0.05


@contextmanager
def stop_on_interrupt() -> Iterator[Callable[[], bool]]:
    """A value for the setting `stop`, which is true after Ctrl-C.

    Ctrl-C raises as usual the second time, and before anything has asked, as there is then nothing to keep.
    """
    asked = heard = False

    def hear(*_: object) -> None:
        nonlocal heard
        if heard or not asked:
            raise KeyboardInterrupt
        heard = True

    def stop() -> bool:
        nonlocal asked
        asked = True
        return heard

    with _handled_by(hear):
        yield stop


@contextmanager
def interrupt_deferred(wind_up: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C calls `wind_up`, and raises only at the end, as an exception must not cross a solver's code."""
    raised: list[BaseException] = []
    handler: Any = signal.getsignal(signal.SIGINT)

    def hear(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            wind_up()

    with _handled_by(hear):
        yield
    if raised:
        raise raised[0]


def watched(
    run: Callable[[], Any],
    interrupt: Callable[[], Any],
    stop: Callable[[], bool],
    meanwhile: Callable[[], None] = lambda: None,
    patience: float = math.inf,
) -> bool:
    """Call `run` in a thread, and `interrupt` once `stop` is true or something is raised.

    False if it is still running `patience` seconds after that.
    """
    pool = ThreadPoolExecutor(1)
    running = pool.submit(run)
    pool.shutdown(wait=False)
    try:
        while not (wait([running], _POLL_SECONDS).done or stop()):
            meanwhile()
    finally:
        until = monotonic() + patience
        while not running.done() and monotonic() < until:
            with suppress(Exception):  # a solver refuses this in some of its stages
                interrupt()
            wait([running], _POLL_SECONDS)
    if ended := running.done():
        running.result()
    return ended


@contextmanager
def _handled_by(handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Handle Ctrl-C inside, unless it is ignored, or this is not the main thread, which alone hears it."""
    before = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
