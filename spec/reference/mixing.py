"""The binary coder, logarithms and the mixer: see mixing.md."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Weights = NDArray[np.int32]
"""Rows of own, steady, mixed and fast inputs, each with 8 lanes. They wrap, as the format does."""

EVEN, LANES, MAX_LOGIT = 1 << 21, 8, 4095
POWERS = [*accumulate(range(255), lambda power, _: power * 1076653033 >> 30, initial=1 << 30)]


@dataclass
class Chance:
    of_one: int = EVEN
    seen: int = 0

    def learn(self, bit: bool) -> None:
        rate = (self.seen + 2).bit_length() - 1
        self.of_one += ((1 << 22) - 1 - self.of_one) >> rate if bit else -(self.of_one >> rate)
        self.seen = min(self.seen + 1, 1023)


class Coder:
    def __init__(self, data: bytes) -> None:
        self.bytes = iter(data[4:])
        self.low, self.high = 0, 0xFFFFFFFF
        self.code = int.from_bytes(data[:4].ljust(4, b"\0"), "big")

    def bit(self, chance: int = EVEN) -> bool:
        middle = self.low + ((self.high - self.low) * chance >> 22)
        if bit := self.code <= middle:
            self.high = middle
        else:
            self.low = middle + 1
        while self.low >> 24 == self.high >> 24:
            self.low = self.low << 8 & 0xFFFFFFFF
            self.high = self.high << 8 & 0xFFFFFFFF | 255
            self.code = self.code << 8 & 0xFFFFFFFF | next(self.bytes, 0)
        return bit

    def adaptive(self, chance: Chance) -> bool:
        chance.learn(bit := self.bit(chance.of_one))
        return bit


def clamp(value: int, least: int, most: int) -> int:
    return min(max(value, least), most)


def wrap(value: int) -> int:
    """To a signed integer of 64 bits."""
    return (value + (1 << 63)) % (1 << 64) - (1 << 63)


def mix(*values: int) -> int:
    state = values[0]
    for value in values[1:]:
        state = (state + value + 1) * 0x9E3779B97F4A7C15 % (1 << 64)
        state ^= state >> 32
    return state


def log(x: int) -> int:
    top = x.bit_length() - 1
    return 256 * top + bisect_right(POWERS, (2 * (x << 8 >> top) + 1) << 21) - 1


def squash(logit: int) -> int:
    odd = (clamp(logit, -MAX_LOGIT, MAX_LOGIT) - 1) | 1
    against = max((1 << 46) // ((POWERS[abs(odd) & 255] << (abs(odd) >> 8)) + (1 << 30)), 1)
    return against if odd < 0 else 65536 - against


def rough_log(x: int) -> int:
    top = x.bit_length() - 1
    return (top << 23) + (x << 23 - top)


def stretch(slow: int) -> int:
    return (rough_log(32769 + slow) - rough_log(32769 - slow)) >> 15


def share(seen: int) -> int:
    n = 2 * seen + 3
    top = n.bit_length() - 1
    return ((3 << top) - n) << 15 >> 2 * top


class Slot(NamedTuple):
    slow: int = 0
    fast: int = 0
    mixed: bool = False
    seen: int = 0

    def after(self, bit: bool) -> "Slot":
        slow, fast, mixed, seen = self
        if bit:
            mixed |= slow < 0
            slow += ((32767 - slow) * share(seen) + 32767) >> 15
            fast += (66 - fast) >> 2
        else:
            mixed |= slow > 0
            slow += (-32768 - slow) * share(seen) >> 15
            fast += (-64 - fast) >> 2
        return Slot(slow, fast, mixed, min(seen + 1, 255))


class Line:
    def __init__(self) -> None:
        self.clear(0)

    def clear(self, check: int) -> None:
        self.check, self.slots = check, [Slot()] * 16


def weights(own: Sequence[int] = (), slow: int = 0) -> Weights:
    rows = np.zeros((4, LANES), np.int32)
    rows[0, : len(own)], rows[1:3] = own, slow
    return rows


class Mixer:
    def __init__(self, line_bits: int, coder: Coder) -> None:
        self.coder, self.rate, self.line_count = coder, 0, 1 << line_bits
        self.lines = defaultdict[int, Line](Line)
        self.selected: list[Line] = []

    def select(self, contexts: Sequence[int], key: int) -> None:
        self.selected = [self.find(mix(context, key)) for context in contexts]

    def find(self, hashed: int) -> Line:
        at, check = hashed % self.line_count, hashed >> 32 | 1
        line, other = self.lines[at], self.lines[at ^ 1]
        is_better = other.check == check or other.slots[1].seen < line.slots[1].seen
        if line.check not in (0, check) and is_better:
            line = other
        if line.check != check:
            line.clear(check)
        return line

    def known(self, slot: int) -> int:
        return sum((line.slots[slot].seen > 0) << k for k, line in enumerate(self.selected))

    def decide(self, slot: int, own: Sequence[int], a: Weights, b: Weights) -> bool:
        slots, inputs = [line.slots[slot] for line in self.selected], weights(own)
        for lane, (slow, fast, mixed, _) in enumerate(slots):
            inputs[1 + mixed, lane], inputs[3, lane] = stretch(slow), 8 * fast
        chance = squash(int(np.vdot((a + b) >> 4, inputs)) >> 12)
        bit = self.coder.bit(chance << 6)
        error = 65536 * bit - chance
        if abs(error) >= 64:
            step = (inputs * (error * self.rate >> 8) + 16384) >> 15
            a += step
            b += step
        for line, old in zip(self.selected, slots, strict=True):
            line.slots[slot] = old.after(bit)
        return bit
