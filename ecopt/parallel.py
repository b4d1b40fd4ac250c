"""Independent pieces of work: in this process, or on the Dask cluster that the settings name."""

import logging
import pickle
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import partial
from itertools import chain, islice
from typing import Any, TypeVar

from ecopt.case.device import declare, declared
from ecopt.errors import EcoptError, InputError
from ecopt.options import LOCAL_SETTINGS, Settings, current_settings, holding, settings
from ecopt.user_code import code_in_use

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.02
_QUEUED = 3  # items for each worker
_client: ContextVar[Any] = ContextVar("client", default=None)
# linopy's options belong to the process, so a worker that has several threads uses one at a time.
_one_at_a_time = threading.Lock()
_closing = threading.Event()  # in a worker of our own cluster, whose answers are no longer awaited


def mapped(
    function: Callable[[Item], Answer], items: Iterable[Item], given: Settings | None = None
) -> list[Answer]:
    """`[function(item) for item in items]`, under the current or the given settings.

    On a cluster the function travels once to each worker, so bind large data to it and keep the items small.
    Workers cannot hear the setting `stop`, so there it raises KeyboardInterrupt.
    """
    answers = dict(as_finished(function, items, given))
    return [answers[number] for number in range(len(answers))]


def as_finished(
    function: Callable[[Item], Answer], items: Iterable[Item], given: Settings | None = None
) -> Generator[tuple[int, Answer], None, None]:
    """Each item's position and answer, as they come. Items are drawn only shortly before their turn."""
    given = given or current_settings()
    if not given.on_cluster:
        for number, item in enumerate(items):
            with settings(**vars(given)):
                answer = function(item)
            yield number, answer
        return
    numbered = enumerate(items)
    if first := list(islice(numbered, 1)):
        with _connected(given) as client:
            yield from _on_cluster(client, function, chain(first, numbered), given)


@contextmanager
def cluster() -> Iterator[None]:
    """Keep the cluster of the current settings open, so that the calls inside need not each start one."""
    given = current_settings()
    with _connected(given) if given.on_cluster else nullcontext() as client, holding(_client, client):
        yield


@contextmanager
def _connected(given: Settings) -> Iterator[Any]:
    if (client := _client.get()) is not None:
        yield client
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError("workers and scheduler need Dask: pip install 'ecopt[distributed]'") from None
    with ExitStack() as stack:
        place = given.scheduler
        given.progress(f"connecting to {place}" if place else f"starting {given.workers} workers")
        if place is None:
            local = LocalCluster(
                n_workers=given.workers,
                threads_per_worker=1,
                memory_limit=0,  # an equal share each would end a worker that has a large model
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            place = stack.enter_context(local)
        try:
            client = Client(place, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"scheduler: cannot reach {given.scheduler}: {error}") from None
        stack.callback(client.close)
        if given.scheduler is None:  # a terminal sends Ctrl-C to the workers too, but it is ours to act on
            client.run(_ignore_ctrl_c)
            stack.callback(client.run, _abandon_work, on_error="ignore")
        yield client


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _abandon_work() -> None:
    _closing.set()


def _on_cluster(
    client: Any, function: Callable[[Any], Any], items: Iterator[tuple[int, Any]], given: Settings
) -> Iterator[tuple[int, Any]]:
    import cloudpickle
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    travelling = {name: value for name, value in vars(given).items() if name not in LOCAL_SETTINGS}
    # A task and not scattered data, so that the scheduler still has it when every worker that did is lost.
    kinds = []
    for kind in (each for each in declared().values() if not each.__module__.startswith("ecopt.")):
        with suppress(Exception):  # perhaps of other work; this work says so if it lacks one
            kinds.append(cloudpickle.dumps(kind))
    parts = pickle.dumps((code_in_use.get(), kinds, cloudpickle.dumps((function, travelling))))
    work = client.submit(partial(bytes, parts), pure=False)
    waiting: dict[Any, int] = {}
    finished = as_completed(loop=client.loop)
    workers = -1
    try:
        while True:
            if workers != (workers := len(client.nthreads())):
                given.progress(f"working on {workers} workers" if workers else "waiting for a worker to join")
            for number, item in islice(items, max(_QUEUED * max(workers, 1) - len(waiting), 0)):
                future = client.submit(_call, work, cloudpickle.dumps(item), pure=False, priority=-number)
                waiting[future] = number
                finished.add(future)
            if not waiting:
                return
            if given.stop():
                raise KeyboardInterrupt
            for future in (ready := finished.next_batch(block=False)):
                yield waiting.pop(future), future.result()
            if not ready:
                time.sleep(_POLL_SECONDS)
    except KilledWorker:
        raise EcoptError("one task ended every worker that tried it; they may lack memory") from None
    except (CancelledError, CommClosedError):
        raise EcoptError("the connection to the scheduler was lost") from None
    finally:
        if waiting and client.status == "running":
            client.cancel(list(waiting))


def _call(work: bytes, item: bytes) -> Any:
    with _one_at_a_time:
        code, kinds, pickled = pickle.loads(work)
        if code is not None:
            code.modules()
        for kind in kinds:
            with suppress(Exception):
                declare(pickle.loads(kind))
        function, given = pickle.loads(pickled)
        with settings(**given, stop=_closing.is_set):
            return function(pickle.loads(item))
