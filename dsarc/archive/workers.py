"""Threads for the kernels. Results never depend on how many there are."""

import gc
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from types import TracebackType
from typing import TYPE_CHECKING, TypeVar

from dsarc import kernels
from dsarc.archive.options import Reporter
from dsarc.codecs import progress
from dsarc.extras import needing

if TYPE_CHECKING:
    from dsarc.archive.cluster.connection import Cluster

T = TypeVar("T")
R = TypeVar("R")

_BYTES_A_THREAD = 64 << 20


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernel_variant() -> str:
    return kernels.chosen_variant()


def tune_process() -> None:
    """For a process that runs nothing but dsarc. It makes many objects, and few cycles."""
    kernels.reuse_freed_memory()
    gc.set_threshold(50_000)


class Workers:
    def __init__(self, threads: int | None = None, scheduler: str | None = None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self.threads) if self.threads > 1 else None
        self._is_abandoned = False
        self.cluster: Cluster | None = None
        """Where the work that can be spread goes instead."""
        if scheduler is not None:
            with needing("dask", "--scheduler"):
                from dsarc.archive.cluster import connection

            self.cluster = connection.Cluster(scheduler)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._is_abandoned = error is not None
        if self.cluster:
            self.cluster.close()
        if self._pool:
            self._pool.shutdown(wait=error is None, cancel_futures=True)

    def map(
        self, task: Callable[[T], R], items: Iterable[T], weigh: Callable[[T], int] = lambda _: 0
    ) -> Iterator[R]:
        """Results in order. It works a few items ahead, and fewer if they `weigh` many bytes."""
        if not self._pool:
            yield from map(task, items)
            return
        running: deque[tuple[Future[R], int]] = deque()
        load = 0
        for item in items:
            weight = weigh(item)
            while running and (
                len(running) > 2 * self.threads or load + weight > _BYTES_A_THREAD * self.threads
            ):
                load -= running[0][1]
                yield running.popleft()[0].result()
            running.append((self._pool.submit(task, item), weight))
            load += weight
        while running:
            yield running.popleft()[0].result()

    def heard(self, reporter: Reporter, size: float) -> AbstractContextManager[None]:
        """In a task, a slow codec's pass counts as `size` bytes. It stops if nobody waits."""

        def listen(share: float) -> None:
            if self._is_abandoned:
                raise CancelledError
            reporter.foresee(share * size)

        return progress.heard_by(listen)

    def beside(self, task: Callable[[], R]) -> Callable[[], R]:
        """Starts a task that others may overtake. The result waits for it, or runs it."""
        return self._pool.submit(task).result if self._pool else task

    def share(self, jobs: Sequence[Generator[T, None, R]], on_step: Callable[[T], None]) -> list[R]:
        """Runs generators to their ends, a step at a time in turn, so that all finish together."""
        results: dict[int, R] = {}

        def step(number: int) -> list[T]:
            try:
                return [next(jobs[number])]
            except StopIteration as end:
                results[number] = end.value
                return []

        waiting, running = deque(range(len(jobs))), dict[Future[list[T]], int]()
        while waiting or running:
            if self._pool:
                running |= {self._pool.submit(step, number): number for number in waiting}
                waiting.clear()
                ended = wait(running, return_when=FIRST_COMPLETED).done
                steps = [(running.pop(future), future.result()) for future in ended]
            else:
                steps = [(waiting[0], step(waiting.popleft()))]
            for number, values in steps:
                for value in values:
                    on_step(value)
                    waiting.append(number)
        return [results[number] for number in range(len(jobs))]
