"""What the parts of the graphics codec share: see "Canvas" and "State" in graphics.md."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from spec.reference.mixing import Chance, Coder, Line, Mixer, Weights, weights


class Trace(NamedTuple):
    """What one channel of a new colour leaves for its neighbours."""

    plain_error: int = 0
    learnt_error: int = 0
    residual: int = 0


@dataclass
class Memo:
    offset: int = 0
    hits: int = 0
    is_new: bool = False
    traces: list[Trace] = field(default_factory=lambda: [Trace()] * 4)


@cache
def steps(names: str, stride: int) -> list[int]:
    letters = {"O": 0, "W": -1, "E": 1, "N": -stride, "S": stride}
    return [sum(letters[letter] for letter in name) for name in names.split()]


def bits(conditions: Sequence[object]) -> int:
    return sum(bool(holds) << place for place, holds in enumerate(conditions))


class Band:
    def __init__(self, stream: bytes, channels: int, top: int, table_bits: int) -> None:
        self.channels, self.top, self.table_bits = channels, top, table_bits
        self.coder = Coder(stream)
        self.mixer, self.paced = Mixer(table_bits - 3, self.coder), 0
        self.flags = defaultdict[int, Line](Line)
        """Only slot 0 of each is used."""
        self.by_votes = defaultdict[tuple[int, int], Weights](lambda: weights(slow=12288))
        self.by_history = defaultdict[tuple[int, int], Weights](weights)
        self.shortcuts = defaultdict[int, Chance](Chance)
        self.canvas: list[int] = []
        self.memos: dict[int, Memo] = {}
        """By place in the canvas."""
        self.at = self.stride = self.back = 0

    def near(self, names: str) -> list[int]:
        return [self.canvas[self.at + step] for step in steps(names, self.stride)]

    def there(self, names: str) -> list[int]:
        """Around the same pixel of the reference, or without one around NN."""
        centre = self.at - (self.back or 2 * self.stride)
        return [self.canvas[centre + step] for step in steps(names, self.stride)]

    def noted(self, names: str) -> list[Memo]:
        return [self.memo(self.at + step) for step in steps(names, self.stride)]

    def memo(self, at: int) -> Memo:
        return self.memos.get(at) or Memo(offset=self.back or self.stride)

    def nearby_errors(self, channel: int) -> tuple[int, int]:
        """Of the plain guess and of the learnt one."""
        traces = [memo.traces[channel] for memo in self.noted("W W N N WW NW NE NEE")]
        return sum(t.plain_error for t in traces), sum(t.learnt_error for t in traces)

    def pace(self) -> None:
        self.paced += 1
        if self.paced % 64 == 1:
            self.mixer.rate = 12 + 60 * 4096 // (self.paced + 4096)

    def consult(self, places: Sequence[int]) -> int:
        """Takes those flags as the contexts, and returns which are known."""
        self.mixer.selected = [self.flags[place] for place in places]
        return self.mixer.known(0)

    def accepts(self, attempt: int, votes: int, history: int) -> bool:
        a, b = self.by_votes[attempt, votes], self.by_history[attempt, history]
        return self.mixer.decide(0, [256], a, b)
