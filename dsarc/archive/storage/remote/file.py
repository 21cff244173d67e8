"""An archive that is read where it lies, in few requests."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.remote import forks
from dsarc.archive.storage.remote.store import Store, store_at
from dsarc.errors import DamagedError
from dsarc.format.index import Entry
from dsarc.format.records import Record

_LEAST = 1 << 16
"""Bytes in a request."""
_MOST_AHEAD = 16 << 20
_KEPT_BYTES = 96 << 20
_AT_ONCE = 8
"""Requests for records that lie apart."""


@dataclass(frozen=True, slots=True, eq=False)
class _Span:
    start: int
    end: int
    data: Future[bytes] = field(default_factory=Future)


@contextmanager
def open_remote(url: str) -> Iterator[ArchiveFile]:
    with closing(store_at(url)) as store:
        yield RemoteFile(store)


class RemoteFile(ArchiveFile):
    """A request takes a whole record, or twice as much as the one that it follows."""

    def __init__(self, store: Store) -> None:
        self.fd, self.name, self.size = -1, store.url, store.open()
        self._store = store
        self._ends: dict[int, int] = {}
        """Of the records, by their offsets."""
        self._spans: list[_Span] = []
        """They never overlap. The last was used last."""
        self._lock = threading.Lock()
        forks.watch(self)

    @property
    def written_ns(self) -> int:
        return 0

    def learn(self, entries: Iterable[Entry]) -> None:
        self._ends.update((entry.offset, entry.end) for entry in entries)

    def fetching(self, entries: Sequence[Entry]) -> Iterator[Entry]:
        pool = ThreadPoolExecutor(_AT_ONCE)
        try:
            for at in range(0, len(entries), _AT_ONCE):
                group = entries[at : at + _AT_ONCE]
                for _ in pool.map(lambda e: self.read_at(e.offset, e.end - e.offset), group):
                    pass
                yield from group
        finally:
            pool.shutdown(wait=False)  # Ctrl-C does not wait for a silent server

    def read_at(self, offset: int, size: int) -> bytes:
        parts, end = [], min(offset + size, self.size)
        while 0 <= offset < end:
            span = self._span_at(offset, offset, max(end, self._ends.get(offset, 0)))
            parts.append(memoryview(span.data.result())[offset - span.start : end - span.start])
            offset = span.end
        return b"".join(parts)

    def payload(self, offset: int, kind: bytes) -> bytes:
        if kind == Record.COMMIT and 0 <= offset < self.size:
            # Its index lies before it, and the next generation's first names lie after.
            self._span_at(offset, max(offset - _LEAST // 2, 0), offset + _LEAST // 2)
        try:
            return super().payload(offset, kind)
        except DamagedError:
            self._store.require_unchanged()
            raise

    def after_fork(self) -> None:
        """The threads that were fetching are gone, and any of them may have held a lock."""
        self._spans, self._lock = [], threading.Lock()

    def _span_at(self, offset: int, start: int, end: int) -> _Span:
        """If none holds `offset`, one is fetched, with what is missing from `start` to `end`."""
        with self._lock:
            for span in reversed(self._spans):
                if span.start <= offset < span.end:
                    self._spans.remove(span)
                    self._spans.append(span)
                    return span
            span = self._planned(offset, start, end)
            self._spans.append(span)
            while sum(s.end - s.start for s in self._spans[:-1]) > _KEPT_BYTES:
                del self._spans[0]
        try:
            span.data.set_result(self._store.read(span.start, span.end))
        except BaseException as error:
            with self._lock:
                self._spans = [other for other in self._spans if other is not span]
            span.data.set_exception(error)
            raise
        return span

    def _planned(self, offset: int, start: int, end: int) -> _Span:
        start = max([start, *(span.end for span in self._spans if span.end <= offset)])
        before = next((span.end - span.start for span in self._spans if span.end == offset), 0)
        end = max(end, start + _LEAST, start + min(2 * before, _MOST_AHEAD))
        return _Span(
            start, min(end, self.size, *(s.start for s in self._spans if s.start > offset))
        )
