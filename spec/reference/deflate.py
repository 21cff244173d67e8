"""The deflate predictor: see deflate.md. Bits are strings of 0 and 1, in the order written."""

from collections import Counter, defaultdict
from itertools import islice
from typing import NamedTuple
from zlib import adler32

from spec.reference.columns import FormatError, require

DEFAULT, FILTERED, HUFFMAN_ONLY, RUNS, FIXED_ONLY = range(5)
STORED, FIXED, DYNAMIC = range(3)
OWN_HEADER = 8
END_OF_BLOCK = 256
DISTANCES = 288
"""Added to a distance symbol, so that one list can hold the lengths of both codes."""
FIXED_LENGTHS = [8] * 144 + [9] * 112 + [7] * 24 + [8] * 8 + [5] * 32
LENGTH_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)
REPEATS = {16: (3, 2), 17: (3, 3), 18: (11, 7)}
"""The shortest run, and the extra bits."""


class Parameters(NamedTuple):
    level: int
    strategy: int
    memory_level: int
    window_bits: int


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


class Token(NamedTuple):
    length: int
    distance: int


LITERAL = Token(1, 0)

Symbol = tuple[int, str]
"""With the extra bits that follow its code."""


def rebuild(plain: bytes, parameters: Parameters, blocks: bytes, tokens: bytes) -> bytes:
    """The raw deflate stream. `blocks` and `tokens` are the corrections."""
    matcher = Matcher(plain, parameters)
    block_corrections, token_corrections = Corrections(blocks), Corrections(tokens)
    out, final = "", False
    while not final:
        if block_corrections.is_due():
            block = corrected_block(matcher, block_corrections, token_corrections, len(out))
            block_corrections.read_gap()
        else:
            block = predicted_block(matcher, token_corrections)
        out, final = out + block, block[0] == "1"
    unused = block_corrections.rest or token_corrections.rest
    require(matcher.at == len(plain) and not unused, "a deflate stream ends too early")
    return int(out[::-1], 2).to_bytes((len(out) + 7) // 8, "little")


class Corrections:
    def __init__(self, data: bytes) -> None:
        self.rest = data
        self.read_gap()

    def read_gap(self) -> None:
        self.gap = self.number() if self.rest else -1

    def is_due(self) -> bool:
        """Counts one block or token, and says whether it is corrected."""
        self.gap -= 1
        return self.gap == -1

    def number(self) -> int:
        value = 0
        for i, byte in enumerate(self.rest[:5]):
            value |= (byte & 127) << 7 * i
            if byte < 128:
                self.rest = self.rest[i + 1 :]
                return value
        raise FormatError("a correction is malformed")


class Matcher:
    def __init__(self, plain: bytes, parameters: Parameters) -> None:
        level, strategy, memory_level, window_bits = parameters
        require(level in LEVELS and strategy <= FIXED_ONLY, "the level or strategy is unknown")
        require(1 <= memory_level <= 9 and 9 <= window_bits <= 15, "a size is out of range")
        self.plain, self.parameters, self.level = plain, parameters, LEVELS[level]
        self.is_lazy, self.reach = level > 3, (1 << window_bits) - 262
        self.at, self.ahead = 0, LITERAL
        self.chains: dict[int, list[int]] = defaultdict(list)
        self.entered = 1
        """The first position that has been neither entered in a chain nor left out."""

    def predict(self) -> Token:
        if self.parameters.strategy == HUFFMAN_ONLY:
            return LITERAL
        if self.parameters.strategy == RUNS:
            length = self.common_length(self.at, self.at - 1) if self.at else 0
            return Token(length, 1) if length >= 3 else LITERAL
        now = self.ahead if self.ahead != LITERAL else self.find(self.at, 2)
        self.ahead = LITERAL
        if self.is_lazy and 1 < now.length < self.level.lazy:
            self.ahead = self.find(self.at + 1, now.length)
        return now if self.ahead == LITERAL else LITERAL

    def accept(self, token: Token) -> None:
        if not self.is_lazy and token.length > self.level.lazy:
            self.enter_before(self.at + 1)
            self.entered = self.at + token.length
        self.at += token.length

    def find(self, at: int, to_beat: int) -> Token:
        budget = self.level.chain // 4 if to_beat >= self.level.good else self.level.chain
        if self.is_lazy and self.parameters.strategy == FILTERED:
            to_beat = max(to_beat, 5)
        self.enter_before(at)
        best = LITERAL
        for tried, start in enumerate(islice(reversed(self.chains[self.hash(at)]), budget)):
            if at - start > (self.reach - 1 if tried else self.reach):
                break
            if (length := self.common_length(at, start)) > to_beat:
                best, to_beat = Token(length, at - start), length
                if length >= self.level.nice:
                    break
        return LITERAL if self.is_lazy and best.length == 3 and best.distance > 4096 else best

    def enter_before(self, end: int) -> None:
        while self.entered < end:
            self.chains[self.hash(self.entered)].append(self.entered)
            self.entered += 1

    def hash(self, at: int) -> int:
        width = self.parameters.memory_level + 7
        shift = (width + 2) // 3
        a, b, c = self.plain[at : at + 3].ljust(3, b"\0")
        return (a << 2 * shift ^ b << shift ^ c) % (1 << width)

    def common_length(self, at: int, start: int) -> int:
        length, limit = 0, min(258, len(self.plain) - at)
        while length < limit and self.plain[at + length] == self.plain[start + length]:
            length += 1
        return length


def predicted_block(matcher: Matcher, corrections: Corrections) -> str:
    wanted = (64 << matcher.parameters.memory_level) - 1
    symbols = take_tokens(matcher, corrections, wanted, exactly=False)
    final = bits(matcher.at == len(matcher.plain), 1)
    header, lengths = plan_code(symbols)
    fixed = final + bits(FIXED, 2) + coded(symbols, FIXED_LENGTHS)
    dynamic = final + bits(DYNAMIC, 2) + header + coded(symbols, lengths)
    fixed_is_as_short = (len(fixed) + 7) // 8 <= (len(dynamic) + 7) // 8
    return fixed if fixed_is_as_short or matcher.parameters.strategy == FIXED_ONLY else dynamic


def corrected_block(matcher: Matcher, blocks: Corrections, tokens: Corrections, at_bit: int) -> str:
    head, count = blocks.number(), blocks.number()
    require(head in (0, 1, 2, 3, 4, 5, 12, 13), "a block correction has an unknown head")
    start, kind = bits(head, 3), head >> 1 & 3
    if kind == STORED:
        data = matcher.plain[matcher.at : matcher.at + count]
        require(len(data) == count <= 0xFFFF, "a stored block is too long")
        if count:
            matcher.at, matcher.ahead = matcher.at + count, LITERAL
        padding = "0" * (-(at_bit + 3) % 8)
        return start + padding + bits(count, 16) + bits(~count, 16) + byte_bits(data)
    require(count <= 1 << 20, "a block has too many tokens")
    symbols = take_tokens(matcher, tokens, count, exactly=True)
    if kind == FIXED:
        return start + coded(symbols, FIXED_LENGTHS)
    if head & OWN_HEADER:
        header, lengths = read_header(byte_bits(blocks.rest[:640]))
        blocks.rest = blocks.rest[(len(header) + 7) // 8 :]
    else:
        header, lengths = plan_code(symbols)
    return start + header + coded(symbols, lengths)


def take_tokens(
    matcher: Matcher, corrections: Corrections, count: int, exactly: bool
) -> list[Symbol]:
    """The symbols of the next tokens, and the end of the block."""
    symbols: list[Symbol] = []
    while count and matcher.at < len(matcher.plain):
        if corrections.is_due():
            token = read_token(corrections, matcher.at, len(matcher.plain))
            matcher.ahead = LITERAL
        else:
            token = matcher.predict()
        symbols += [(matcher.plain[matcher.at], "")] if token == LITERAL else match_symbols(token)
        matcher.accept(token)
        count -= 1
    require(not (exactly and count), "a block has more tokens than there are bytes for")
    return [*symbols, (END_OF_BLOCK, "")]


def read_token(corrections: Corrections, at: int, size: int) -> Token:
    length = corrections.number()
    token = LITERAL if length == 1 else Token(length, corrections.number())
    fits = 3 <= length <= min(258, size - at) and 1 <= token.distance <= min(32768, at)
    require(token == LITERAL or fits, "a corrected token does not fit")
    corrections.read_gap()
    return token


def match_symbols(token: Token) -> list[Symbol]:
    def symbol(first: int, value: int, kept_bits: int) -> Symbol:
        extra = max(value.bit_length() - kept_bits, 0)
        return first + (extra << kept_bits - 1) + (value >> extra), bits(value, extra)

    length = (285, "") if token.length == 258 else symbol(257, token.length - 3, 3)
    return [length, symbol(DISTANCES, token.distance - 1, 2)]


def bits(value: int, count: int) -> str:
    return "".join("01"[value >> i & 1] for i in range(count))


def byte_bits(data: bytes) -> str:
    return "".join(f"{byte:08b}"[::-1] for byte in data)


def canonical_codes(lengths: list[int]) -> dict[int, str]:
    codes, code = {}, 0
    for length in range(1, 16):
        for symbol in (symbol for symbol, stated in enumerate(lengths) if stated == length):
            require(code < 1 << length, "a code is oversubscribed")
            codes[symbol] = f"{code:0{length}b}"
            code += 1
        code *= 2
    return codes


def coded(symbols: list[Symbol], lengths: list[int]) -> str:
    codes = canonical_codes(lengths[:DISTANCES])
    codes |= {DISTANCES + s: code for s, code in canonical_codes(lengths[DISTANCES:]).items()}
    require(all(symbol in codes for symbol, _ in symbols), "a symbol has no code")
    return "".join(codes[symbol] + extra for symbol, extra in symbols)


def plan_code(symbols: list[Symbol]) -> tuple[str, list[int]]:
    """A dynamic block's header, less its first three bits, and the code lengths that it states."""
    counts = Counter(symbol for symbol, _ in symbols)
    literals = choose_lengths({s: n for s, n in counts.items() if s < DISTANCES}, 15)
    distances = choose_lengths({s - DISTANCES: n for s, n in counts.items() if s >= DISTANCES}, 15)
    runs = run_lengths(literals) + run_lengths(distances)
    lengths = padded(choose_lengths(Counter(symbol for symbol, _ in runs), 7), 19)
    given = [lengths[symbol] for symbol in LENGTH_ORDER]
    while len(given) > 4 and not given[-1]:
        given.pop()
    header = bits(len(literals) - 257, 5) + bits(len(distances) - 1, 5) + bits(len(given) - 4, 4)
    header += "".join(bits(length, 3) for length in given) + coded(runs, lengths)
    return header, padded(literals, DISTANCES) + distances


def padded(lengths: list[int], size: int) -> list[int]:
    return lengths + [0] * (size - len(lengths))


class Node(NamedTuple):
    weight: int
    height: int
    name: int
    """A leaf's symbol. Other nodes have negative names."""


def choose_lengths(counts: dict[int, int], limit: int) -> list[int]:
    """The code lengths, up to the last symbol that has a code."""
    heap = [Node(count, 0, symbol) for symbol, count in sorted(counts.items())]
    while len(heap) < 2:
        last = heap[-1].name if heap else -1
        heap.append(Node(1, 0, last + 1 if last < 2 else 0))
    for at in reversed(range(len(heap) // 2)):
        sift_down(heap, at)
    parents: dict[int, int] = {}  # in the order in which the nodes are taken
    while len(heap) > 1:
        a, heap[0] = heap[0], heap[-1]
        heap.pop()
        sift_down(heap, 0)
        b = heap[0]
        heap[0] = Node(a.weight + b.weight, max(a.height, b.height) + 1, -len(heap))
        parents[a.name] = parents[b.name] = heap[0].name
        sift_down(heap, 0)

    depths = {heap[0].name: 0}
    for name in reversed(parents):
        depths[name] = depths[parents[name]] + 1
    leaves = [name for name in parents if name >= 0]
    if excess := sum(depth > limit for depth in depths.values()):
        sizes = Counter(min(depths[leaf], limit) for leaf in leaves)
        for _ in range(0, excess, 2):
            length = max(length for length in range(limit) if sizes[length])
            sizes[length] -= 1
            sizes[length + 1] += 2
            sizes[limit] -= 1
        depths = dict(zip(leaves, sorted(sizes.elements(), reverse=True), strict=True))
    return [depths.get(symbol, 0) for symbol in range(max(leaves) + 1)]


def sift_down(heap: list[Node], at: int) -> None:
    while (child := 2 * at + 1) < len(heap):
        if child + 1 < len(heap) and heap[child + 1][:2] <= heap[child][:2]:
            child += 1
        if heap[at][:2] <= heap[child][:2]:
            return
        heap[at], heap[child], at = heap[child], heap[at], child


def run_lengths(lengths: list[int]) -> list[Symbol]:
    symbols: list[Symbol] = []
    at = 0
    while at < len(lengths):
        length, run = lengths[at], 1
        fresh = int(length != 0 and (at == 0 or lengths[at - 1] != length))
        while run < (6 + fresh if length else 138) and lengths[at + run : at + run + 1] == [length]:
            run += 1
        if run < 3 + fresh:
            symbols += [(length, "")] * run
        else:
            symbol = 16 if length else 17 if run <= 10 else 18
            shortest, extra = REPEATS[symbol]
            symbols += [(length, "")] * fresh + [(symbol, bits(run - fresh - shortest, extra))]
        at += run
    return symbols


def read_header(stream: str) -> tuple[str, list[int]]:
    """The dynamic header that `stream` begins with, and the code lengths that it states."""
    at = 0

    def take(count: int) -> int:
        nonlocal at
        at += count
        require(at <= len(stream), "a header is cut short")
        return int(stream[at - count : at][::-1], 2)

    literals, distances, given = 257 + take(5), 1 + take(5), 4 + take(4)
    stated = {symbol: take(3) for symbol in LENGTH_ORDER[:given]}
    codes = canonical_codes([stated.get(symbol, 0) for symbol in range(19)])
    lengths: list[int] = []
    while len(lengths) < literals + distances:
        symbol = next((s for s, code in codes.items() if stream.startswith(code, at)), -1)
        require(symbol >= 0 and (lengths or symbol != 16), "a header is malformed")
        at += len(codes[symbol])
        if symbol in REPEATS:
            shortest, extra = REPEATS[symbol]
            lengths += [lengths[-1] if symbol == 16 else 0] * (shortest + take(extra))
        else:
            lengths.append(symbol)
    require(len(lengths) == literals + distances, "a header has too many lengths")
    return stream[:at], padded(lengths[:literals], DISTANCES) + lengths[literals:]


def rebuild_zlib(recipe: bytes, plain: bytes) -> bytes:
    return recipe[:2] + rebuild_raw(recipe[2:], plain) + adler32(plain).to_bytes(4)


def rebuild_raw(recipe: bytes, plain: bytes) -> bytes:
    end = 8 + int.from_bytes(recipe[4:8])
    return rebuild(plain, Parameters(*recipe[:4].ljust(4)), recipe[8:end], recipe[end:])
