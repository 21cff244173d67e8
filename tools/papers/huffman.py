"""A canonical Huffman code for a string of bytes, stored with its code lengths."""

from itertools import islice

import numpy as np
from bitarray import bitarray, decodetree
from bitarray.util import huffman_code, int2ba

from tools.papers.images import Samples

_SYMBOLS = 256


def encode(symbols: Samples) -> Samples:
    counts = np.bincount(symbols, minlength=_SYMBOLS)
    lengths = bytearray(_SYMBOLS)
    for symbol, word in huffman_code({s: n for s, n in enumerate(counts.tolist()) if n}).items():
        lengths[symbol] = len(word)
    bits = bitarray(endian="big")
    bits.encode(_canonical(bytes(lengths)), symbols.tobytes())
    return np.frombuffer(lengths + bits.tobytes(), np.uint8)


def decode(coded: Samples, count: int) -> Samples:
    bits = bitarray(endian="big")
    bits.frombytes(coded[_SYMBOLS:].tobytes())
    symbols = bits.decode(decodetree(_canonical(coded[:_SYMBOLS].tobytes())))
    return np.frombuffer(bytes(islice(symbols, count)), np.uint8)


def _canonical(lengths: bytes) -> dict[int, bitarray]:
    code = {}
    word = previous = 0
    for length, symbol in sorted((length, s) for s, length in enumerate(lengths) if length):
        word <<= length - previous
        code[symbol] = int2ba(word, length, "big")
        word, previous = word + 1, length
    return code
