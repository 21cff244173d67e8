"""The corrections of tokens and of headers in a deflate recipe: see deflate.md."""

from collections import Counter
from itertools import islice

from spec.reference import deflate_codes as codes
from spec.reference.columns import require
from spec.reference.deflate_matcher import LITERAL, WINDOW, Matcher, Token
from spec.reference.mixing import Chance, Coder, clamp


class Corrections:
    """Flags and numbers, under contexts that are named by their arguments."""

    def __init__(self, data: bytes) -> None:
        self.coder = Coder(data)
        self.contexts: dict[tuple[object, ...], Chance] = {}

    def flag(self, *context: object) -> bool:
        return self.coder.adaptive(self.contexts.setdefault(context, Chance()))

    def likely(self, *context: object) -> bool:
        return self.coder.adaptive(self.contexts.setdefault(context, Chance(15 << 18, 2)))

    def number(self, *context: object) -> int:
        size, value = 0, 1
        while size < 30 and not self.flag(context, size):
            size += 1
        for _ in range(size):
            value = 2 * value + (self.flag(context, size, value) if value < 8 else self.coder.bit())
        return value - 1


class Tokens(Corrections):
    def __init__(self, data: bytes, matcher: Matcher) -> None:
        super().__init__(data)
        self.matcher, self.after_match, self.last_distance = matcher, False, 0
        self.right = self.number("first") if data else len(matcher.plain)

    def next(self) -> Token:
        predicted = self.matcher.predict()
        token = predicted if self.right > 0 else self.corrected(predicted)
        self.right -= 1
        self.matcher.accept(token, token == predicted)
        return token

    def corrected(self, predicted: Token) -> Token:
        best = self.matcher.best
        group = clamp(best.length - 2, 0, 6) + sum(best.length >= n for n in (9, 16, 32, 64, 258))
        far = sum(best.distance > n for n in (256, 4096, 8192))
        agrees = self.likely("kind", group, self.matcher.outlook, far, self.after_match)
        self.after_match = agrees == (predicted != LITERAL)
        if not self.after_match:
            return LITERAL
        length = self.length(max(best.length, 2), group)
        room = len(self.matcher.plain) - self.matcher.at
        require(3 <= length <= min(258, room), "a corrected length does not fit")
        self.last_distance = self.distance(length)
        return Token(length, self.last_distance)

    def length(self, best: int, group: int) -> int:
        if group and self.likely("length", group, self.matcher.outlook):
            return best
        shorter = best > 3 and self.flag("shorter", group)
        change = 1 + self.number("change", group, shorter)
        return best - change if shorter else best + change

    def distance(self, length: int) -> int:
        best, at = self.matcher.best, self.matcher.at
        if length == best.length and self.likely("distance"):
            return best.distance
        relation = clamp(length - best.length, -1, 1)
        for rank, offer in enumerate(islice(self.matcher.matches(at, length), 24)):
            context = (
                relation,
                min(rank, 3),
                offer.length == length,
                offer.distance == self.last_distance,
            )
            if (length, offer.distance) != best and self.flag("rank", *context):
                return offer.distance
        distance = 1 + self.number("distance")
        fits = (
            distance <= min(at, WINDOW) and self.matcher.common_length(at, at - distance) >= length
        )
        require(fits, "a corrected distance does not match")
        return distance


def own_header(source: Corrections, counts: Counter[int]) -> tuple[str, list[int]]:
    """A dynamic block's header, less its first three bits, and the code lengths that it states."""
    plans = codes.plan_lengths(counts)
    literals = code_lengths(source, "symbols", [counts[s] for s in range(288)], plans[0], 15)
    distances = code_lengths(source, "symbols", [counts[288 + s] for s in range(32)], plans[1], 15)
    sizes = listed(source, literals, 257), listed(source, distances, 1)
    runs = own_runs(source, literals[: sizes[0]] + distances[: sizes[1]], sizes[0])
    used = Counter(symbol for symbol, _ in runs)
    lengths = code_lengths(
        source, "runs", [used[s] for s in range(19)], codes.choose_lengths(used, 7), 7
    )
    given = listed(source, [lengths[symbol] for symbol in codes.LENGTH_ORDER], 4)
    return codes.header_bits(*sizes, given, lengths, runs), literals + distances


def listed(source: Corrections, lengths: list[int], least: int) -> int:
    count = codes.fewest(lengths, least) + source.number("spare", least)
    require(count <= len(lengths), "a header lists too many lengths")
    return count


def code_lengths(
    source: Corrections, name: str, counts: list[int], plan: list[int], limit: int
) -> list[int]:
    def near(expected: int, *context: object) -> int:
        length = expected
        if not source.flag(name, context, "equal"):
            step = 1 if source.flag(name, context, "greater") else -1
            length += step
            while 0 < length < 16 and not source.flag(
                name, context, "stop", length == expected + step
            ):
                length += step
        require(1 <= length <= limit, "a code length is out of range")
        return length

    if source.flag(name, "same"):
        return codes.padded(plan, len(counts))
    lengths, before = [0] * len(counts), 0
    used = sorted((s for s, count in enumerate(counts) if count), key=lambda s: (-counts[s], -s))
    for symbol, expected in zip(used, sorted(plan[s] for s in used), strict=True):
        drift = clamp(before - expected, -2, 2) if before else 0
        lengths[symbol] = before = near(expected, counts[symbol] > 3, drift)
    for symbol, count in enumerate(counts):
        before = lengths[symbol - 1] if symbol else 0
        if not count and not source.flag(name, "unused", before > 0):
            lengths[symbol] = near(max(before, 1), before > 0)
    return lengths


def own_runs(source: Corrections, lengths: list[int], literals: int) -> list[codes.Symbol]:
    runs: list[codes.Symbol] = []
    at = 0
    while at < len(lengths):
        length, count, same = lengths[at], 1, 1
        while lengths[at + same : at + same + 1] == [length]:
            same += 1
        run = length, ""
        for symbol in (18, 17, 16):
            shortest, extra = codes.REPEATS[symbol]
            longest = min(same, shortest + (1 << extra) - 1)
            context = symbol, at <= literals < at + longest
            fits = at > 0 and lengths[at - 1] == length if symbol == 16 else length == 0
            if fits and same >= shortest and source.flag("repeats", context):
                count = longest
                if longest > shortest and not source.flag("longest", context):
                    count -= 1 + source.number("shortfall")
                require(count >= shortest, "a run is too short")
                run = symbol, codes.bits(count - shortest, extra)
                break
        runs.append(run)
        at += count
    return runs
