"""The matchers that predict a deflate stream's tokens: see deflate.md."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

ZLIB, ZLIB_FAR, ZLIB_NG, GO, LIBDEFLATE, WIDE, OPTIMISER, RUNS, LITERALS = ENCODERS = range(9)
WINDOW, LOOKAHEAD = 32768, 262


class Parameters(NamedTuple):
    encoder: int
    level: int
    window_bits: int
    memory_level: int
    shortest: int
    feed: int = 0


class Level(NamedTuple):
    good: int
    lazy: int
    nice: int
    chain: int


LEVELS = {
    1: Level(4, 4, 8, 4),
    2: Level(4, 5, 16, 8),
    3: Level(4, 6, 32, 32),
    4: Level(4, 4, 16, 16),
    5: Level(8, 16, 32, 32),
    6: Level(8, 16, 128, 128),
    7: Level(8, 32, 128, 256),
    8: Level(32, 128, 258, 1024),
    9: Level(32, 258, 258, 4096),
}
NG_LEVELS = {
    1: Level(0, 0, 258, 1),
    2: Level(0, 4, 8, 4),
    3: Level(0, 6, 16, 6),
    4: Level(0, 12, 32, 24),
}
LIBDEFLATE_SEARCHES = [
    (32, 2),
    (10, 6),
    (14, 12),
    (30, 16),
    (30, 16),
    (65, 35),
    (130, 100),
    (258, 300),
    (258, 600),
]
UNLIMITED = 1 << 32
EXHAUSTIVE = Level(0, 258, 258, UNLIMITED)


class Token(NamedTuple):
    length: int
    distance: int


LITERAL = Token(1, 0)


def make_matcher(plain: bytes, how: Parameters) -> "Matcher":
    if how.level <= {ZLIB: 3, ZLIB_FAR: 3, ZLIB_NG: 2}.get(how.encoder, 0):
        return Greedy(plain, how)
    if how.encoder == ZLIB_NG and how.level <= 6:
        return Medium(plain, how)
    return (Weighed if how.encoder in (LIBDEFLATE, OPTIMISER) else Lazy)(plain, how)


def effort(how: Parameters) -> Level:
    level = LEVELS[how.level]
    if how.encoder == OPTIMISER or (how.encoder, how.level) == (ZLIB_NG, 9):
        return EXHAUSTIVE
    if how.encoder == ZLIB_NG:
        return NG_LEVELS.get(how.level, level)
    if how.encoder == LIBDEFLATE:
        nice, chain = LIBDEFLATE_SEARCHES[how.level - 1]
        return Level(0, nice if how.level > 4 else 0, nice, chain)
    if how.encoder in (GO, WIDE) and how.level <= 3:
        return level._replace(lazy=0)
    return level._replace(good=0) if how.encoder == GO else level


class Matcher:
    def __init__(self, plain: bytes, how: Parameters) -> None:
        self.plain, self.how, self.level = plain, how, effort(how)
        self.like_zlib = how.encoder <= ZLIB_NG
        self.short_hash = how.encoder in (ZLIB, ZLIB_FAR, WIDE)
        self.reach = (1 << how.window_bits) - LOOKAHEAD if self.like_zlib else WINDOW
        self.at, self.ahead, self.best, self.outlook = 0, LITERAL, LITERAL, 0

    def predict(self) -> Token:
        raise NotImplementedError

    def accept(self, token: Token, predicted: bool) -> None:
        self.at += token.length
        if not predicted:
            self.ahead = LITERAL

    def skip(self, size: int) -> None:
        self.at, self.ahead = self.at + size, LITERAL

    def matches(self, at: int, length: int) -> Iterator[Token]:
        """All of `length` or more in the window, nearest first."""
        key, start = self.plain[at : at + length], at
        while len(key) == length:
            start = self.plain.rfind(key, max(at - WINDOW, 0), start + length - 1)
            if start < 0:
                return
            yield Token(self.common_length(at, start), at - start)

    def hash(self, at: int) -> int:
        word = self.plain[at : at + 4].ljust(4, b"\0")
        if not self.short_hash:
            return int.from_bytes(word, "little") * 2654435761 % (1 << 32) >> 16
        width = self.how.memory_level + 7
        shift = (width + 2) // 3
        return (word[0] << 2 * shift ^ word[1] << shift ^ word[2]) % (1 << width)

    def common_length(self, at: int, start: int) -> int:
        length, limit = 0, min(258, len(self.plain) - at)
        while length < limit and self.plain[at + length] == self.plain[start + length]:
            length += 1
        return length


class Lazy(Matcher):
    def __init__(self, plain: bytes, how: Parameters) -> None:
        super().__init__(plain, how)
        self.chains: dict[int, list[int]] = defaultdict(list)
        for at in range(len(plain)):
            self.chains[self.hash(at)].append(at)
        far = {ZLIB: (3, 4096), GO: (4, 4096), LIBDEFLATE: (3, 8192 if how.level > 4 else 4096)}
        self.far = Token(*far.get(how.encoder, (0, 0)))
        self.waits = False

    def predict(self) -> Token:
        self.best, self.outlook = LITERAL, 0
        if self.how.encoder == RUNS and self.at:
            length = self.common_length(self.at, self.at - 1)
            self.best = Token(length, 1) if length >= self.how.shortest else LITERAL
        elif self.waits and self.ahead != LITERAL:
            self.waits, self.outlook = False, 7
        elif self.how.encoder < RUNS:
            self.best = self.ahead if self.ahead != LITERAL else self.find(self.at, 0, 1)
            self.ahead = LITERAL
            if 1 < self.best.length < self.level.lazy:
                self.look_ahead()
        return self.best if self.ahead == LITERAL else LITERAL

    def look_ahead(self) -> None:
        share = 4 if 0 < self.level.good <= self.best.length else 1
        self.ahead = self.find(self.at + 1, self.best.length, share)
        self.outlook = int(self.ahead != LITERAL)

    def find(self, at: int, to_beat: int, share: int) -> Token:
        best, to_beat = LITERAL, max(to_beat, self.how.shortest - 1)
        chain = self.chains[self.hash(at)]
        while match := next(self.matches(at, to_beat + 1), None) if to_beat < 258 else None:
            rank = bisect_right(chain, at) - bisect_right(chain, at - match.distance)
            at_reach = self.like_zlib and match.distance == self.reach
            has_rank = self.short_hash or match.length > 3
            if match.distance > min(self.reach, at - self.like_zlib):
                break
            if has_rank and rank > (1 if at_reach else self.level.chain // share):
                break
            best, to_beat = match, match.length
            if best.length >= self.level.nice:
                break
        too_far = best.length == self.far.length and best.distance > self.far.distance
        return LITERAL if too_far else best


class Weighed(Lazy):
    def look_ahead(self) -> None:
        later = self.find(self.at + 1, self.best.length - 1, 2)
        if later != LITERAL:
            self.outlook = 1 + sum(self.gain(later) > step for step in (-1, 2, 6))
        if self.outlook < 3 and self.level.lazy == 258:
            later = self.find(self.at + 2, self.best.length - 1, 4)
            if later != LITERAL:
                self.outlook = 6 if self.gain(later) > 6 else self.outlook or 5
        if self.outlook in (3, 4, 6):
            self.ahead, self.waits = later, self.outlook == 6

    def gain(self, later: Token) -> int:
        nearer = self.best.distance.bit_length() - later.distance.bit_length()
        return 4 * (later.length - self.best.length) + nearer


class Sparse(Matcher):
    def __init__(self, plain: bytes, how: Parameters) -> None:
        super().__init__(plain, how)
        self.heads: dict[int, int] = defaultdict(int)
        self.earlier: dict[int, int] = defaultdict(int)
        self.window = 1 << how.window_bits
        self.fed = 0 if how.encoder == ZLIB_NG else len(plain)
        self.base = self.entered = self.settled = self.found_at = 0
        self.looked_ahead = False

    def enter(self, at: int) -> int:
        if at < self.settled:
            return self.earlier[at % self.window]
        first, self.heads[self.hash(at)] = self.heads[self.hash(at)], at
        if first != at:
            self.earlier[at % self.window] = first
        self.entered = max(self.entered, at + 1)
        return first

    def enter_all(self, start: int, end: int) -> None:
        for at in range(start, end):
            self.enter(at)

    def search(self, at: int) -> Token:
        start, best, too_old = self.enter(at), LITERAL, max(at - self.reach, 0)
        if start < too_old or (start == 0 and self.level.chain > 1):
            return best
        for tried in range(self.level.chain):
            if start >= at or (tried and start <= too_old):
                break
            if (length := self.common_length(at, start)) > max(best.length, self.how.shortest - 1):
                best = Token(length, at - start)
                if length >= self.level.nice:
                    break
            start = self.earlier[start % self.window]
        return best

    def refill(self) -> None:
        needed, feed, size = self.at + LOOKAHEAD, self.how.feed, len(self.plain)
        if self.fed >= needed:
            return
        self.looked_ahead = False
        while needed >= self.base + 2 * self.window:
            self.base += self.window
        if self.fed < size:
            self.fed = min(
                needed + -needed % feed if feed else size, size, self.base + 2 * self.window
            )
            if self.at:
                self.enter(self.at - 1)

    def skip(self, size: int) -> None:
        self.looked_ahead, self.settled = False, self.entered
        self.enter_all(self.at, self.at + size)
        self.at += size


class Greedy(Sparse):
    def predict(self) -> Token:
        self.refill()
        self.best = self.search(self.at)
        return self.best

    def accept(self, token: Token, predicted: bool) -> None:
        end = self.at + token.length
        if token.length <= self.level.lazy:
            self.enter_all(self.at + 1, end)
        elif (self.how.encoder, self.how.level) == (ZLIB_NG, 2):
            self.enter(end - 1)
        self.at = end


class Medium(Sparse):
    def predict(self) -> Token:
        self.refill()
        self.best = now = self.ahead if self.looked_ahead else self.search(self.at)
        found_at, end = self.found_at if self.looked_ahead else self.at, self.at + now.length
        if now != LITERAL and end + 4 < self.fed:
            self.enter_all(end - 1 if now.length > 16 * self.level.lazy else found_at + 1, end)
        has_room = self.at + LOOKAHEAD < self.fed and end + LOOKAHEAD < self.base + 2 * self.window
        self.looked_ahead = self.how.level >= 5 and has_room
        if not self.looked_ahead:
            return now
        self.ahead, self.found_at = self.search(end), end
        if LITERAL in (now, self.ahead):
            return now
        grown, start = 0, end - self.ahead.distance
        most = min(now.length, 256 - self.ahead.length, start - 1)
        while grown < most and self.plain[end - grown - 1] == self.plain[start - grown - 1]:
            grown += 1
        if grown < now.length - 1:
            return now
        self.ahead = Token(self.ahead.length + grown, self.ahead.distance)
        return LITERAL if grown < now.length else self.predict()

    def accept(self, token: Token, predicted: bool) -> None:
        if predicted:
            self.at += token.length
        else:
            self.skip(token.length)
