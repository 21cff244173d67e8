"""The curves, and the net that shapes them: see deep.md."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spec.reference.mixing import POWERS, clamp, mix

Numbers = NDArray[np.int32]
"""They wrap, as the format does."""

WHOLE, FAR = 1 << 30, 1 << 22
TAILS = [(1 << 60) // ((POWERS[i % 16 * 16] << i // 16) + WHOLE) for i in range(385)]


class Curve(NamedTuple):
    share: int
    shift: int
    slope: int

    def stretched(self, distance: int) -> int:
        return clamp(distance * self.slope >> 12, -FAR, FAR)


class Lesson(NamedTuple):
    features: Sequence[int]
    lows: Sequence[int]
    highs: Sequence[int]


def power(x: int) -> int:
    return (256 + (x & 255)) << (x >> 8)


def rising(logit: int) -> int:
    i, part = divmod(min(abs(logit), 256 * 384 - 1), 256)
    tail = TAILS[i] - ((TAILS[i] - TAILS[i + 1] >> 2) * part >> 6)
    return tail if logit < 0 else WHOLE - tail


def curves(outputs: Sequence[int]) -> list[Curve]:
    sizes = [power(clamp(2048 - 256 * k + outputs[k], 0, 3583)) for k in range(4)]
    inverse = (2**32 - 1) // sum(sizes)
    return [
        Curve(
            sizes[k] * inverse >> 17,
            16 * outputs[4 + k],
            power(clamp(first + outputs[8 + k], 0, 3583)) >> 4,
        )
        for k, first in enumerate((2304, 2432, 2176, 2048))
    ]


def blame(outputs: Sequence[int], lesson: Lesson) -> list[int]:
    found, chances, pulls, spreads = curves(outputs), [], [], []
    for curve, low, high in zip(found, lesson.lows, lesson.highs, strict=True):
        a, b = curve.stretched(low), curve.stretched(high)
        below = 0 if low == -FAR else rising(a - curve.shift)
        above = 0 if high == FAR else rising(curve.shift - b)
        narrowness = 0 if low == -FAR or high == FAR else rising((a - b) * 25 >> 5) >> 18
        chances.append(curve.share * (WHOLE - above - below + 1) + 1)
        pulls.append(below - above >> 19)
        spreads.append(clamp(narrowness + ((above * b - below * a) * 177 >> 39), -8191, 8191))
    drop = (sum(chances) >> 16).bit_length()
    parts = [(chance >> drop << 11) // (sum(chances) >> drop) for chance in chances]
    return [
        *(part - (curve.share >> 4) for part, curve in zip(parts, found, strict=True)),
        *(part * own >> 11 for part, own in zip(parts * 2, pulls + spreads, strict=True)),
        *(0, 0, 0, 0),
    ]


class Layer:
    def __init__(self, number: int, inputs: int, width: int) -> None:
        first = [mix(number, i, 0) >> 32 if number < 2 else 0 for i in range(inputs * width)]
        self.exact = np.array(first, np.uint32).astype(np.int32).reshape(inputs, width) >> 10
        self.mean = self.exact.copy()
        self.momentum, self.peak = np.zeros_like(self.exact), np.zeros_like(self.exact)

    def move(self, sums: Numbers, rate: int, lag: int) -> None:
        slope = np.clip(sums + 8 >> 4, -(1 << 21), 1 << 21)
        pull = 3 * self.momentum + slope
        self.momentum = np.sign(pull) * (abs(pull) >> 2)
        self.peak = np.maximum(self.peak - (self.peak >> 7), abs(slope))
        bits = np.frexp(self.peak + 16)[1] - 1
        step = (((self.momentum * 512 >> bits) + 1 >> 1) * rate >> 4) - (
            (self.exact >> 12) * rate >> 12
        )
        self.exact = np.clip(self.exact + step, 1 - (1 << 26), (1 << 26) - 1)
        self.mean += self.exact - self.mean >> lag


class Net:
    def __init__(self, sizes: Sequence[int], pace: int) -> None:
        self.layers = [Layer(k, *shape) for k, shape in enumerate(pairwise(sizes))]
        self.inputs, self.pace, self.taught = sizes[0], pace, 0
        self.lessons = deque[Lesson](maxlen=1 << 17)

    def run(self, rows: Sequence[Sequence[int]], by_means: bool) -> list[Numbers]:
        found = [np.array(rows, np.int32)]
        for k, layer in enumerate(self.layers):
            sums = found[-1] @ ((layer.mean if by_means else layer.exact) >> 12)
            found.append(np.clip(sums >> 12, 0 if k < 2 else -4095, 4095))
            if k < 2:
                found[-1][:, 0] = 256
        return found

    def teach(self, lesson: Lesson) -> None:
        self.lessons.appendleft(lesson)
        self.taught += 1
        if self.taught % self.pace == 0:
            self._step(self.taught // self.pace - 1)

    def _step(self, step: int) -> None:
        chosen = []
        for r in range(32):
            span = min(len(self.lessons), 4096) if r < self.pace + 8 else len(self.lessons)
            chosen.append(
                self.lessons[r if r < self.pace else (mix(step, r, 0) >> 32) * span >> 32]
            )
        *inputs, outputs = self.run([lesson.features for lesson in chosen], by_means=False)
        blames = np.array([*map(blame, outputs.tolist(), chosen)], np.int32)
        rate, lag = 200 + 6_000_000 // (step + 1000), clamp((step + 1).bit_length() - 4, 0, 6)
        for layer, x in zip(self.layers[::-1], inputs[::-1], strict=True):
            sums = x.T @ blames
            blames = np.clip(blames @ (layer.exact >> 12).T + 2048 >> 12, -8191, 8191) * (x > 0)
            layer.move(sums, rate, lag)
