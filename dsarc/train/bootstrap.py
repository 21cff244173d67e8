"""Fits the stored model of a block of bytes: a prefix code, a stride and a parity check."""

import heapq
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from dsarc.format.bytes import Bootstrap
from dsarc.format.columns import compress
from dsarc.format.limits import MAX_CODE_DEPTH

_Bytes = NDArray[np.uint8]

_COUNTED_AT_ONCE = 1 << 20
_NOISY_ALPHABET = 240
"""In noise, two bytes are equal less often than once in so many pairs."""
_SMALL_ALPHABET = 16
_STEADY_RATE, _LIVELY_RATE = 4, 24
_LONGEST_STRIDE, _STRIDE_SAMPLE = 4096, 1 << 14
_LONGEST_TAP, _TAP_SAMPLE = 256, 1 << 13


def is_noise(page: memoryview) -> bool:
    """Whether its bytes are all about as common, and zstd finds no repeats among them."""
    counts = np.bincount(np.frombuffer(page, np.uint8)).astype(np.int64)
    equal_pairs, pairs = int(counts @ counts) - len(page), len(page) * (len(page) - 1)
    return equal_pairs * _NOISY_ALPHABET < pairs and len(compress(page, 1)) >= len(page)


def fit(data: bytes) -> Bootstrap | None:
    """None if there are not two bytes to choose from."""
    values = np.frombuffer(data, np.uint8)
    counts = np.zeros(256, np.int64)
    for at in range(0, len(values), _COUNTED_AT_ONCE):
        counts += np.bincount(values[at : at + _COUNTED_AT_ONCE], minlength=256)
    alphabet = np.count_nonzero(counts)
    if alphabet < 2:
        return None
    depths, stride = _code_depths(counts.tolist()), _stride(values)
    if alphabet > _SMALL_ALPHABET:
        return Bootstrap(depths, stride, 0, 0, 0, _LIVELY_RATE)
    parities = _first_decisions(depths)[_middle(values, _TAP_SAMPLE + _LONGEST_TAP)]
    return Bootstrap(depths, stride, *_parity_check(parities), _STEADY_RATE)


def _code_depths(counts: list[int]) -> bytes:
    """Huffman's, of counts that are halved until it is shallow enough."""
    depths, trees = bytearray(256), [(count, [byte]) for byte, count in enumerate(counts) if count]
    heapq.heapify(trees)
    while len(trees) > 1:
        (count, leaves), (other_count, others) = heapq.heappop(trees), heapq.heappop(trees)
        for byte in leaves + others:
            depths[byte] += 1
        heapq.heappush(trees, (count + other_count, leaves + others))
    if max(depths) > MAX_CODE_DEPTH:
        return _code_depths([(count + 1) // 2 for count in counts])
    return bytes(depths)


def _first_decisions(depths: bytes) -> _Bytes:
    decisions, share = np.zeros(256, np.uint8), 0
    for depth, byte in sorted((depth, byte) for byte, depth in enumerate(depths) if depth):
        decisions[byte] = share >> (MAX_CODE_DEPTH - 1)
        share += 1 << (MAX_CODE_DEPTH - depth)
    return decisions


def _middle(values: _Bytes, size: int) -> _Bytes:
    start = max(len(values) - size, 0) // 2
    return values[start : start + size]


def _stride(values: _Bytes) -> int:
    """The lag at which repeats peak after a steep rise, or 0."""
    sample = _middle(values, _STRIDE_SAMPLE + _LONGEST_STRIDE)
    longest = min(_LONGEST_STRIDE, len(sample) // 4)
    if longest < 2:
        return 0
    later = sample[longest:]
    repeats = [np.count_nonzero(later == sample[longest - n : -n]) for n in range(1, longest + 1)]
    rises = np.diff(repeats)
    if 10 * rises.max() < len(later):
        return 0
    lag = int(np.argmax(10 * rises >= 9 * rises.max())) + 2
    while lag < longest and repeats[lag] > repeats[lag - 1]:
        lag += 1
    return lag


def _parity_check(bits: _Bytes) -> tuple[int, int, int]:
    """The two lags whose sum best predicts a bit, and 1 if it is to be flipped. Or zeros."""
    longest = min(_LONGEST_TAP, len(bits) // 4)
    count = len(bits) - longest
    whole = int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")
    back = [whole >> (longest - lag) & ((1 << count) - 1) for lag in range(longest + 1)]
    leads = {
        (far, near): count - 2 * (back[0] ^ back[near] ^ back[far]).bit_count()
        for near, far in combinations(range(1, longest + 1), 2)
    }
    best = max(map(abs, leads.values()), default=0)
    if best < abs(count - 2 * back[0].bit_count()) + count // 8 + 1:
        return 0, 0, 0
    # Doubling a check's lags gives one that is as good, and the codec does that itself.
    far, near = min(taps for taps, lead in leads.items() if 5 * abs(lead) >= 4 * best)
    return near, far, int(leads[far, near] < 0)
