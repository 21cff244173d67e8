"""DZip's synthetic sources, as the ASCII digits 0 and 1."""

import random

NOISE = 0.1
"""The share of HMM-k's symbols that are flipped. Its entropy is 0.469 bits a symbol."""

_DIGITS = bytes.maketrans(b"\0\1", b"01")


def xor_source(k: int, count: int, seed: int) -> bytes:
    """S[n + 1] = S[n] xor S[n - k], from k + 1 random symbols that are not all 0."""
    return _register(k, count, random.Random(seed)).translate(_DIGITS)


def hmm_source(k: int, count: int, seed: int) -> bytes:
    """XOR-k, with each symbol flipped by chance."""
    chance = random.Random(seed)
    hidden = _register(k, count, chance)
    return bytes([bit ^ (chance.random() < NOISE) for bit in hidden]).translate(_DIGITS)


def _register(k: int, count: int, chance: random.Random) -> bytes:
    start = chance.randrange(1, 2 << k)
    bits = bytearray(start >> n & 1 for n in range(k + 1))
    for n in range(k, count - 1):
        bits.append(bits[n] ^ bits[n - k])
    return bytes(bits[:count])
