"""What the user sees: data on standard output, messages and progress on standard error."""

import math
import sys
import threading
import time
from typing import Any

from dsarc.archive.options import Reporter
from dsarc.errors import printable, without_secrets


class Console(Reporter):
    def __init__(self, quiet: bool, json: bool) -> None:
        super().__init__()
        self.quiet, self.json = quiet, json
        self._bar: Any = None
        self._foreseen, self._lock = 0, threading.Lock()
        self._began = time.monotonic()

    def begin(self, total_bytes: int | None) -> None:
        self._close_bar()
        if not self.quiet and sys.stderr.isatty():
            from tqdm import tqdm

            # Left to choose `miniters`, tqdm would hide every step smaller than the largest so far.
            self._bar = tqdm(
                total=total_bytes, unit="B", unit_scale=True, leave=False, smoothing=0, miniters=1
            )

    def advance(self, done_bytes: float) -> None:
        if self._bar is not None:
            with self._lock:
                counted = min(max(int(done_bytes), 0), self._foreseen)
                self._foreseen -= counted
                self._bar.update(int(done_bytes) - counted)

    def foresee(self, done_bytes: float) -> None:
        with self._lock:
            if (bar := self._bar) is not None:
                step = min(int(done_bytes), max((bar.total or math.inf) - bar.n, 0))
                self._foreseen += step
                bar.update(step)

    def note(self, message: str) -> None:
        if not self.quiet:
            self.problem(message)

    def problem(self, message: str) -> None:
        if self._bar is not None:
            self._bar.clear()
        print(f"dsarc: {printable(message)}", file=sys.stderr)

    def fail(self, message: str, code: int) -> int:
        self._close_bar()
        self.problem(message)
        return code

    def summary(self, line: str, fields: dict[str, object], data_on_stdout: bool = False) -> None:
        """`{time}` at the end of `line` stands for the time taken."""
        self._close_bar()
        seconds = time.monotonic() - self._began
        if self.json:
            stream = sys.stderr if data_on_stdout else sys.stdout
            print(as_json(fields | {"seconds": round(seconds, 3)}), file=stream)
        elif not self.quiet:
            print(duration(seconds).join(line.rsplit("{time}", 1)), file=sys.stderr)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar, self._foreseen = None, 0


def as_json(fields: dict[str, object]) -> str:
    import json

    names = {
        key: without_secrets(str(fields[key])) for key in ("archive", "model") if key in fields
    }
    return json.dumps(fields | names)


def amount(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.95 or unit == "TB":
            break
        size /= 1000
    return f"{size:.0f} B" if unit == "B" else f"{size:.1f} {unit}"


def shrinkage(size: int, packed: int) -> str:
    saved = f" ({min(100 - 100 * packed / size, 99):.0f}% smaller)" if packed < size else ""
    return f"{amount(size)} -> {amount(packed)}{saved}"


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{seconds:.1f} s"
