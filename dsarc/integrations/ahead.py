"""Decodes blocks in threads before a reader that goes through an archive asks for them."""

import threading
from bisect import bisect_right
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

from dsarc.archive.reading.reader import Reader
from dsarc.members import Kind, Member

_NEAR = 64 << 20
"""About a chunk, within which neighbours by name may lie in any block."""
_REMEMBERED = 64


class Ahead:
    def __init__(self, reader: Reader, threads: int, room: int) -> None:
        """It keeps at most `room` bytes ahead."""
        self._reader, self._blocks = reader, reader.catalog.blocks
        self._starts = [block.stream_start for block in self._blocks]
        self._threads, self._room = threads, room
        self._pool, self._lock = ThreadPoolExecutor(threads), threading.Lock()
        self._read: deque[int] = deque(maxlen=_REMEMBERED)
        self._begun: deque[int] = deque(maxlen=_REMEMBERED + threads)
        self._running: list[Future[bytes]] = []

    def notice(self, offset: int) -> None:
        """Of a read in the content stream. One block alone, as for a small file, starts nothing."""
        number = bisect_right(self._starts, offset) - 1
        with self._lock:
            if number < 0 or number in self._read:
                return
            is_going_on = any(abs(self._starts[n] - offset) < _NEAR for n in self._read)
            self._read.appendleft(number)
            if is_going_on and self._threads > 1:
                self._begin_after(number)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _begin_after(self, number: int) -> None:
        self._running = [task for task in self._running if not task.done()]
        limit = self._blocks[number].stream_end + self._room
        for later, block in enumerate(self._blocks[number + 1 :][: self._threads], number + 1):
            if block.stream_end > limit or len(self._running) >= self._threads:
                return
            if later not in self._begun and later not in self._read:
                self._begun.append(later)
                first_byte = Member(b"", Kind.FILE, size=1, offset=block.stream_start)
                self._running.append(self._pool.submit(self._reader.read_range, first_byte, 0, 1))
