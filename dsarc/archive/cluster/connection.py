"""The client's link to a Dask scheduler: tasks out, results back, and each failure as a message."""

import logging
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial, wraps
from itertools import count
from pathlib import Path
from typing import Any, Generic, TypeVar, cast
from uuid import uuid4

import distributed
import zstandard
from blake3 import blake3

from dsarc.errors import DsarcError, shown

T = TypeVar("T")
R = TypeVar("R", covariant=True)

_CONNECT_SECONDS = 10.0
_FIRST_WORKER_SECONDS = 10.0
_NEXT_WORKER_SECONDS = 120.0
"""How long a cluster may be without workers once the work has begun."""
_ADAPTIVE_SECONDS = 3600.0
"""The same for an adaptive cluster, whose workers may wait in a batch system's queue."""
_POLL_SECONDS = 2.0
_LARGE_GRAPH = "Sending large graph"
_SAME_VERSION = "Install the same dsarc for the client, the scheduler and every worker."


class Remote(Generic[R]):
    """The result of a task. The cluster keeps it, or can make it again, while this is alive."""

    def __init__(self, future: Any) -> None:
        self.future = future


class Cluster:
    def __init__(self, address: str) -> None:
        self._name = shown(address)
        self._turns = count()
        self._demand: Any = None
        """A task that makes an adaptive cluster start a worker, and keep it."""
        self._client = _connect(address)
        try:
            self._check_scheduler()
            with self._explained():
                self._slots = self._find_slots(_FIRST_WORKER_SECONDS)
            self._require_version(self._client.run(version, on_error="return"))
        except BaseException:
            self._client.close()
            raise
        self.launchers = ThreadPoolExecutor(64)
        """For the client's threads that wait for one task in order to submit the next."""

    @property
    def threads(self) -> int:
        return len(self._slots)

    def close(self) -> None:
        self.launchers.shutdown(wait=False, cancel_futures=True)
        with suppress(OSError):
            self._client.close()

    def submit(
        self, task: Callable[..., T], *inputs: Remote[Any], on: str | None = None, rank: int = 0
    ) -> Remote[T]:
        """`task` is called with the inputs' results. It prefers worker `on`; high ranks go first.

        Its other arguments are bound beforehand, so that Dask does not search them for futures.
        """
        name = getattr(task, "func", task).__name__.strip("_")
        with self._explained():
            future = self._client.submit(
                _run,
                version(),
                pickle.dumps(task),
                *(remote.future for remote in inputs),
                key=f"{name}-{uuid4().hex}",
                priority=rank,
                workers=on and [on],
                allow_other_workers=bool(on),
            )
        return Remote(future)

    def result(self, remote: Remote[T]) -> T:
        with self._explained():
            while True:
                with suppress(TimeoutError):
                    if error := remote.future.exception(_POLL_SECONDS):
                        break
                    return cast(T, remote.future.result(_POLL_SECONDS))
                self._slots = self._find_slots(_NEXT_WORKER_SECONDS)
        if isinstance(error, distributed.KilledWorker):
            raise DsarcError(
                f"{self._name}: several workers died on the same task. They may need more memory."
            ) from error
        raise error

    def ahead(self, items: Iterable[T]) -> Iterator[T]:
        """Draws on `items`, each of which submits a task, early enough to keep all threads busy."""
        drawn: deque[T] = deque()
        for item in items:
            drawn.append(item)
            if len(drawn) > 2 * self.threads:
                yield drawn.popleft()
        while drawn:
            yield drawn.popleft()

    def places_around(self, remote: Remote[Any]) -> list[str]:
        """A worker for each thread, beginning with one that holds this result.

        Dask would keep every task beside its input, until idle workers steal some.
        """
        with self._explained():
            holders = self._client.who_has([remote.future]).get(remote.future.key, ())
            self._slots = slots = self._find_slots(_NEXT_WORKER_SECONDS)
        turn = next(self._turns) % len(slots)
        slots = slots[turn:] + slots[:turn]
        if home := next((worker for worker in holders if worker in slots), None):
            slots.remove(home)
            slots.insert(0, home)
        return slots

    def _find_slots(self, patience: float) -> list[str]:
        threads = self._client.nthreads() or self._await_workers(patience)
        turns = range(max(threads.values()))
        return [worker for turn in turns for worker, own in threads.items() if turn < own]

    def _await_workers(self, patience: float) -> dict[str, int]:
        """An adaptive cluster starts none until a task waits, so one is submitted."""
        self._demand = self._demand or self._client.submit(int, pure=False)
        polls = self._client.run_on_scheduler(_adaptive_polls)
        if threads := self._threads_within(patience):
            return threads
        if self._client.run_on_scheduler(_adaptive_polls) == polls:
            raise DsarcError(
                f"{self._name}: the cluster has no workers. "
                f"Start some with `dask worker {self._name}`."
            )
        logging.getLogger("dsarc").warning(
            f"{self._name}: waiting for the adaptive cluster to start a worker"
        )
        if threads := self._threads_within(_ADAPTIVE_SECONDS):
            return threads
        raise DsarcError(
            f"{self._name}: the adaptive cluster started no worker "
            f"in {_ADAPTIVE_SECONDS / 60:.0f} minutes"
        )

    def _threads_within(self, seconds: float) -> dict[str, int]:
        """Each worker's number of threads, as soon as there is a worker."""
        deadline = time.monotonic() + seconds
        while not (threads := self._client.nthreads()) and time.monotonic() < deadline:
            time.sleep(0.1)
        return dict(threads)

    def _check_scheduler(self) -> None:
        try:
            found = self._client.run_on_scheduler(version)
        except Exception as error:
            found = error
        self._require_version({"the scheduler": found})

    def _require_version(self, found: dict[str, object]) -> None:
        for who, theirs in found.items():
            if isinstance(theirs, OSError):
                continue  # It has just left.
            if theirs != version():
                what = "runs another version of dsarc or zstd"
                what = what if isinstance(theirs, str) else f"cannot run this dsarc ({theirs})"
                raise DsarcError(f"{self._name}: {who} {what}. {_SAME_VERSION}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
            raise DsarcError(f"{self._name}: the connection to the scheduler was lost") from error


@cache
def version() -> str:
    """A hash of what decides an archive's bytes, which also tells two checkouts apart."""
    hasher = blake3(repr(zstandard.ZSTD_VERSION).encode())
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        hasher.update(path.read_bytes())
    return hasher.hexdigest()


def unseen(name: str | bytes, reason: str) -> DsarcError:
    return DsarcError(
        f"{shown(name)}: a worker cannot use it as the client does ({reason}). "
        "Workers need the client's storage, at the same paths and as the same user."
    )


def submit_from_task(client: Any, task: partial[Any]) -> Any:
    """With a client that a worker has lent to a running task."""
    key = f"{task.func.__name__.strip('_')}-{uuid4().hex}"
    return client.submit(_run, version(), pickle.dumps(task), key=key)


def _connect(address: str) -> Any:
    warnings.filterwarnings("ignore", _LARGE_GRAPH)  # files from a stream travel in their tasks
    try:
        if not address:
            raise ValueError("the address is empty")
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        reason = error if isinstance(error, ValueError) else "nothing answers there"
        raise DsarcError(
            f"cannot reach a Dask scheduler at '{shown(address)}': {reason}. "
            "`dask scheduler` prints its address, such as tcp://HOST:8786."
        ) from error


def _adaptive_polls(dask_scheduler: Any) -> int:
    """How often the scheduler has been asked how many workers it wants, since the first call.

    Those questions are all that a scheduler sees of an adaptive cluster, so they are counted.
    """
    handler = dask_scheduler.handlers["adaptive_target"]
    if not hasattr(handler, "polls"):

        @wraps(handler)
        def counting(*arguments: object, **options: object) -> object:
            vars(counting)["polls"] += 1
            return handler(*arguments, **options)

        vars(counting)["polls"] = 0
        dask_scheduler.handlers["adaptive_target"] = counting
    return int(dask_scheduler.handlers["adaptive_target"].polls)


def _run(expected: str, task: bytes, *inputs: object) -> object:
    """A worker may have joined since the versions were compared."""
    if version() != expected:
        raise DsarcError(f"a worker runs another version of dsarc or zstd. {_SAME_VERSION}")
    return pickle.loads(task)(*inputs)
