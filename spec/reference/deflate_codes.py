"""Deflate's symbols and prefix codes: see deflate.md. Bits are strings, in the order written."""

from collections import Counter
from typing import NamedTuple

from spec.reference.columns import require

END_OF_BLOCK = 256
DISTANCES = 288
"""Added to a distance symbol, so that one list can hold the lengths of both codes."""
FIXED_LENGTHS = [8] * 144 + [9] * 112 + [7] * 24 + [8] * 8 + [5] * 32
LENGTH_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)
REPEATS = {16: (3, 2), 17: (3, 3), 18: (11, 7)}
"""The shortest run, and the extra bits."""


Symbol = tuple[int, str]
"""With the extra bits that follow its code."""


def match_symbols(length: int, distance: int, spelled_long: bool) -> list[Symbol]:
    def symbol(first: int, value: int, kept_bits: int) -> Symbol:
        extra = max(value.bit_length() - kept_bits, 0)
        return first + (extra << kept_bits - 1) + (value >> extra), bits(value, extra)

    first = (285, "") if length == 258 and not spelled_long else symbol(257, length - 3, 3)
    return [first, symbol(DISTANCES, distance - 1, 2)]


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


def plan_lengths(counts: Counter[int]) -> tuple[list[int], list[int]]:
    literals = choose_lengths({s: n for s, n in counts.items() if s < DISTANCES}, 15)
    distances = choose_lengths({s - DISTANCES: n for s, n in counts.items() if s >= DISTANCES}, 15)
    return literals, distances


def plan_code(symbols: list[Symbol]) -> tuple[str, list[int]]:
    """A dynamic block's header, less its first three bits, and the code lengths that it states."""
    literals, distances = plan_lengths(Counter(symbol for symbol, _ in symbols))
    runs = run_lengths(literals) + run_lengths(distances)
    lengths = padded(choose_lengths(Counter(symbol for symbol, _ in runs), 7), 19)
    given = fewest([lengths[symbol] for symbol in LENGTH_ORDER], 4)
    header = header_bits(len(literals), len(distances), given, lengths, runs)
    return header, padded(literals, DISTANCES) + distances


def header_bits(
    literals: int, distances: int, given: int, lengths: list[int], runs: list[Symbol]
) -> str:
    sizes = bits(literals - 257, 5) + bits(distances - 1, 5) + bits(given - 4, 4)
    return sizes + "".join(bits(lengths[s], 3) for s in LENGTH_ORDER[:given]) + coded(runs, lengths)


def fewest(lengths: list[int], least: int) -> int:
    return max([least, *(at + 1 for at, length in enumerate(lengths) if length)])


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
