"""One decision about a sample: see "Decisions" in deep.md."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spec.reference.deep.net import Numbers
from spec.reference.mixing import Coder, Mixer, Slot, clamp, log, rough_log, squash, stretch

RECALL, TASTES, MEMORY = 1, 2, 4
COARSE = 0, 1, 2, 3, 3, 3, 3, 4, 4


@dataclass
class Evidence:
    plain: Callable[[int], int]
    weighed: Callable[[int], int]
    taught: Callable[[int], int] | None
    recalled: Sequence[Sequence[int]]
    memories: Sequence[list[int]]
    c: int
    level: int
    pattern: int
    order: int
    low: int
    high: int


def quot(a: int, b: int) -> int:
    return a // b if a >= 0 else -(-a // b)


def limited(logit: int) -> int:
    return clamp(logit, -4095, 4095)


def dot(a: Numbers, b: Numbers) -> int:
    return int((a * b).sum(dtype=np.int32))


class Judge:
    def __init__(self, coder: Coder, table_bits: int) -> None:
        self.coder, self.mixer, self.decisions = coder, Mixer(table_bits - 1, coder), 0
        self.tallies = defaultdict[tuple[int, ...], Slot](Slot)
        self.sets = defaultdict[tuple[int, ...], Numbers](lambda: np.zeros(80, np.int32))
        self.shared = np.zeros(80, np.int32)
        self.finals = np.zeros((16, 5), np.int32)
        self.maps = defaultdict[tuple[int, int, int], int](int)

    def decide(self, e: Evidence, edge: int, node: int) -> bool:
        weighed, plain, taught = (
            limited(
                log(max(mass(e.high + 1) - mass(edge), 1)) - log(max(mass(edge) - mass(e.low), 1))
            )
            for mass in (e.weighed, e.plain, e.taught or e.weighed)
        )
        base = weighed + taught >> 1
        votes = [line[node] for line in e.memories]
        remembered = quot(sum(votes), 12 + sum(map(bool, votes))) >> 2
        leaning = clamp((base + 864) // 192, 0, 8)
        kind = 0 if node == 1 else 1 + (e.high - e.low > 1) if edge in (e.low + 1, e.high) else 3
        expected = base if leaning in (0, 8) else 192 * (leaning - 4)

        inputs = np.zeros(80, np.int32)
        inputs[:6] = 256, base, plain - base, remembered, base * (node == 1), base
        inputs[6] = 2 * (taught - base)
        slots = [line.slots[node] for line in self.mixer.selected]
        for k, (slow, fast, mixed, _) in enumerate(slots):
            inputs[8 + 8 * mixed + k], inputs[24 + k] = stretch(slow) - base * mixed, 8 * fast
        tallies, heard = [], 0
        for k, values in enumerate(e.recalled):
            sides = [value >= edge for value in values if e.low <= value <= e.high]
            above, below = sides.count(True), sides.count(False)
            latest = 2 - sides[0] if sides else 0
            tallies.append(
                (k, COARSE[above], COARSE[below], latest, len(values) > 2, leaning, kind)
            )
            tally = self.tallies[tallies[-1]]
            inputs[32 + k] = (stretch(tally.slow) - expected) * (tally.seen > 1)
            inputs[56 + k] = rough_log(2 * above + 1) - rough_log(2 * below + 1) >> 16
            heard = heard >> 1 | bool(sides) << 7

        gates = [(e.c, e.level, node), (e.pattern, kind), (self.mixer.known(node),)]
        gates += [(e.c, e.order, leaning), (heard,)]
        sets = [self.sets[g, *gate] for g, gate in enumerate(gates)]
        verdicts = [limited(base + (dot(own + self.shared >> 6, inputs) >> 12)) for own in sets]
        mean = quot(sum(verdicts), 5)
        leads = np.array(verdicts, np.int32) - mean
        logit = limited(mean + (dot(self.finals[node] >> 4, leads) >> 12))
        step, part = divmod(logit + 4096, 256)
        ends = {(e.level, node, step): 256 - part, (e.level, node, step + 1): part}
        p = squash(logit + (sum(self.maps[end] * share for end, share in ends.items()) >> 16))
        bit = self.coder.bit(p << 6)

        def error(x: int) -> int:
            return 65536 * bit - squash(x)

        for end, share in ends.items():
            moved = self.maps[end] + ((65536 * bit - p) * share + 8192 >> 14)
            self.maps[end] = clamp(moved, -(1 << 22), 1 << 22)
        rate = 3 + 7200 // (self.decisions // 1024 + 24)
        self.decisions += 1
        self.finals[node] += leads * (error(logit) >> 4) + 4096 >> 13
        self.shared += inputs * (error(logit) * (rate // 4) >> 10) + 2048 >> 12
        for own, verdict in zip(sets, verdicts, strict=True):
            own += inputs * (error(verdict) * rate >> 10) + 2048 >> 12
        for line, old in zip(self.mixer.selected, slots, strict=True):
            line.slots[node] = old.after(bit)
        for place in tallies:
            self.tallies[place] = self.tallies[place].after(bit)
        for votes in e.memories:
            move = (error(base + remembered) * 173 >> 12) + (error(base + (votes[node] >> 3)) >> 11)
            votes[node] = clamp(votes[node] + move, -32767, 32767)
        return bit

    def split(self, e: Evidence, edge: int, node: int) -> bool:
        if not e.low < edge <= e.high:
            return edge <= e.low
        bit = self.decide(e, edge, node)
        e.low, e.high = (edge, e.high) if bit else (e.low, edge - 1)
        return bit

    def value(self, e: Evidence, middle: int, shift: int) -> int:
        side, steps, reach = self.split(e, middle, 1), 0, 1 << shift
        sign = 1 if side else -1
        while self.split(e, middle + sign * reach, 2 + 5 * side + min(steps, 4)) == side:
            steps += 1
            reach += 1 << shift + max(steps - 4 >> 1, 0)
        is_first = not steps
        while e.low < e.high:
            edge = e.low + e.high + 1 >> 1
            if shift < 5 or e.high - e.low >= 1 << shift - 4:
                self.split(e, edge, 12 + 2 * side + (not is_first))
            else:
                e.low, e.high = (edge, e.high) if self.coder.bit() else (e.low, edge - 1)
            is_first = False
        return e.low
