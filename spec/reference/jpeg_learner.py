"""Reads symbols under a thorough model, as decisions that learn: see jpeg-thorough.md."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from spec.reference.mixing import MAX_LOGIT, Coder, clamp, log, squash
from spec.reference.raster import Mixture

TOTAL, CERTAIN, MEMORIES = 1 << 23, 1 << 16, 32
NONZERO, SIGN, BOUNDS, SHARED = 0, 1, 64, -1


@dataclass
class Bias:
    logit: int = 0
    evidence: int = 0

    def learn(self, logit: int, bit: bool, doubt: int) -> None:
        chance = squash(logit + (self.logit >> 4))
        if self.evidence < 512 * CERTAIN:
            self.evidence += chance * (CERTAIN - chance) >> 16
        move = abs(CERTAIN * bit - chance) * 5909 // (self.evidence + doubt)
        self.logit = clamp(self.logit + (move if bit else -move), -65535, 65535)


@dataclass
class Span:
    sign: int = 0
    least: int = 0
    most: int = 0
    inner: int = 0
    outer: int = 0

    def split(self) -> int:
        power, low = 1 << self.least.bit_length(), (self.least ^ self.most).bit_length() - 1
        return power if power <= self.most else self.most >> low << low


class Learner:
    """Of one plane."""

    def __init__(self, coder: Coder) -> None:
        self.coder = coder
        self.biases = defaultdict[tuple[int, int, int], Bias](Bias)
        self.weights = defaultdict[tuple[int, int], list[int]](lambda: [0] * 6)

    def read(
        self, mixture: Mixture, place: int, zeros: list[int], memories: list[int]
    ) -> list[int]:
        lower, upper = below(mixture, zeros), below(mixture, [zero + 1 for zero in zeros])
        spans = [self.begin(place, *own) for own in zip(memories, zeros, lower, upper, strict=True)]
        while left := [i for i, span in enumerate(spans) if span.least < span.most]:
            edges = [*zeros]
            for i in left:
                edges[i] += spans[i].sign * spans[i].split() + (spans[i].sign < 0)
            masses = below(mixture, edges)
            for i in left:
                span, split, mass = spans[i], spans[i].split(), masses[i]
                odds = span.sign * (span.outer - mass), span.sign * (mass - span.inner)
                if self.decide(place, memories[i], split, *odds):
                    span.least, span.inner = split, mass
                else:
                    span.most, span.outer = split - 1, mass
        return [zero + span.sign * span.least for zero, span in zip(zeros, spans, strict=True)]

    def begin(self, place: int, memory: int, zero: int, lower: int, upper: int) -> Span:
        own = upper - lower
        if 0 <= zero <= 255 and not self.decide(place, memory, NONZERO, TOTAL - own, own):
            return Span()
        if zero <= 0 or (zero < 255 and self.decide(place, memory, SIGN, TOTAL - upper, lower)):
            return Span(1, max(-zero, 1), 255 - zero, upper, TOTAL)
        return Span(-1, max(zero - 255, 1), zero, lower, 0)

    def decide(self, place: int, memory: int, node: int, ones: int, zeros: int) -> bool:
        logit = clamp(log(max(ones, 1)) - log(max(zeros, 1)), -MAX_LOGIT, MAX_LOGIT)
        slot = node if node < 256 else 128 + node % 128
        own, shared = (self.biases[m, place, slot] for m in (memory, SHARED))
        a, b = (self.weights[m, kind(place, node)] for m in (memory, SHARED))
        trust = (own.evidence >= 4 * CERTAIN) + (own.evidence >= 32 * CERTAIN)
        inputs = {0: logit >> 1, 1: 128, 2: shared.logit >> 4, 3 + trust: own.logit >> 4}
        chance = squash(logit + (sum(wrap(a[k] + b[k]) * x for k, x in inputs.items()) >> 20))
        bit = self.coder.bit(chance << 6)
        for k, x in inputs.items():
            step = (x * (CERTAIN * bit - chance) + 8192) >> 14
            a[k], b[k] = wrap(a[k] + step * (2 if k < 3 else 16)), wrap(b[k] + step)
        own.learn(logit, bit, CERTAIN)
        shared.learn(logit, bit, 16 * CERTAIN)
        return bit


def kind(place: int, node: int) -> int:
    if place == BOUNDS:
        return 7
    if node <= 2:
        return node
    return 5 + node % 2 if node & (node - 1) else 3 if node == 4 else 4


def below(mixture: Mixture, symbols: list[int]) -> list[int]:
    masses = mixture.mass_below(np.clip(symbols, 1, 255)).tolist()
    return [0 if s < 1 else TOTAL if s > 255 else m for s, m in zip(symbols, masses, strict=True)]


def wrap(value: int) -> int:
    return (value + (1 << 31)) % (1 << 32) - (1 << 31)
