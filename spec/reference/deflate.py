"""Deflate recipes: see deflate.md. Bits are strings of 0 and 1, in the order written."""

from collections import Counter
from zlib import adler32

from spec.reference.columns import FormatError, require
from spec.reference.deflate_codes import (
    END_OF_BLOCK,
    FIXED_LENGTHS,
    Symbol,
    bits,
    byte_bits,
    coded,
    match_symbols,
    plan_code,
)
from spec.reference.deflate_corrections import Corrections, Tokens, own_header
from spec.reference.deflate_matcher import ENCODERS, LITERAL, make_matcher
from spec.reference.deflate_matcher import LEVELS as LEVELS
from spec.reference.deflate_matcher import Parameters as Parameters

STORED, FIXED, DYNAMIC = range(3)


def rebuild_zlib(recipe: bytes, plain: bytes) -> bytes:
    return recipe[:2] + rebuild_raw(recipe[2:], plain) + adler32(plain).to_bytes(4)


def rebuild_raw(recipe: bytes, plain: bytes) -> bytes:
    how, block_level, blocks, tokens = read_recipe(recipe)
    stream = Stream(blocks, Tokens(tokens, make_matcher(plain, how)), block_level)
    while not stream.add_block():
        require(
            len(stream.out) <= 8 * (1024 + 2 * len(plain) + 64 * len(blocks)),
            "a stream is too long",
        )
    stream.pad()
    require(
        len(stream.out) <= 8 * (1024 + 2 * len(plain) + 64 * len(blocks)), "a stream is too long"
    )
    return int(stream.out[::-1], 2).to_bytes(len(stream.out) // 8, "little")


def read_recipe(recipe: bytes) -> tuple[Parameters, int, bytes, bytes]:
    """The parameters, the block level, and the corrections of blocks and of tokens."""
    require(len(recipe) >= 3, "a deflate recipe is cut short")
    *fields, block_level = (half for byte in recipe[:3] for half in divmod(byte, 16))
    feed, rest = read_varint(recipe[3:])
    size, rest = read_varint(rest)
    how = Parameters._make([*fields, feed])
    require(how.encoder in ENCODERS and how.level in LEVELS, "the encoder or level is unknown")
    in_range = how.window_bits >= 9 and 1 <= how.memory_level <= 9 and how.shortest >= 3
    require(in_range and size <= len(rest), "a size is out of range")
    return how, block_level, rest[:size], rest[size:]


def read_varint(data: bytes) -> tuple[int, bytes]:
    value = 0
    for i, byte in enumerate(data[:4] or b"\0"):
        value |= (byte & 127) << 7 * i
        if byte < 128:
            return value, data[i + 1 :]
    raise FormatError("a varint is malformed")


class Stream(Corrections):
    def __init__(self, blocks: bytes, tokens: Tokens, block_level: int) -> None:
        super().__init__(blocks)
        self.tokens, self.matcher, self.plain = tokens, tokens.matcher, tokens.matcher.plain
        self.usual_tokens, self.usual_bytes = (64 << block_level) - 1, [0, 0]
        self.out, self.stored = "", False

    def add_block(self) -> bool:
        """Returns whether it was the final one."""
        start = self.matcher.at
        self.stored = not self.flag("coded", self.stored)
        count, end = self.extent()
        require(end <= len(self.plain), "a block ends after the plain bytes")
        final = (
            self.add_stored(self.plain[start:end]) if self.stored else self.add_coded(count, end)
        )
        self.usual_bytes[self.stored] = self.matcher.at - start
        return final

    def extent(self) -> tuple[int, int]:
        """The most tokens that the block takes, and the position at which it stops."""
        size = len(self.plain)
        if not self.stored and self.flag("usual tokens"):
            return self.usual_tokens, size
        if self.flag("to end", self.stored):
            return size, size
        if self.flag("usual bytes", self.stored):
            return size, self.matcher.at + self.usual_bytes[self.stored]
        if self.stored:
            return size, self.matcher.at + self.number("bytes")
        self.usual_tokens = self.number("tokens")
        return self.usual_tokens, size

    def is_final(self) -> bool:
        return self.matcher.at == len(self.plain) and self.flag("final")

    def pad(self) -> None:
        padding, size = (
            0 if self.flag("no padding") else 1 + self.number("padding"),
            -len(self.out) % 8,
        )
        require(padding < 1 << size, "padding does not fit")
        self.out += bits(padding, size)

    def add_stored(self, data: bytes) -> bool:
        require(len(data) <= 0xFFFF, "a stored block is too long")
        if data:
            self.matcher.skip(len(data))
        final = self.is_final()
        self.out += bits(final, 1) + bits(STORED, 2)
        self.pad()
        self.out += bits(len(data), 16) + bits(~len(data), 16) + byte_bits(data)
        return final

    def add_coded(self, count: int, end: int) -> bool:
        tokens = []
        while count and self.matcher.at < end:
            tokens.append((self.plain[self.matcher.at], self.tokens.next()))
            count -= 1
        final, all_short = self.is_final(), self.flag("all short")
        symbols: list[Symbol] = []
        for byte, token in tokens:
            long = token.length == 258 and not all_short and not self.flag("short")
            symbols += [(byte, "")] if token == LITERAL else match_symbols(*token, long)
        self.out += bits(final, 1) + self.body([*symbols, (END_OF_BLOCK, "")])
        return final

    def body(self, symbols: list[Symbol]) -> str:
        header, lengths = plan_code(symbols)
        fixed = bits(FIXED, 2) + coded(symbols, FIXED_LENGTHS)
        dynamic = bits(DYNAMIC, 2) + header + coded(symbols, lengths)
        prefers_fixed = len(fixed) // 8 <= len(dynamic) // 8  # whole bytes, with the first bit
        if self.flag("type", prefers_fixed) == prefers_fixed:
            return fixed
        if self.flag("header"):
            return dynamic
        header, lengths = own_header(self, Counter(symbol for symbol, _ in symbols))
        return bits(DYNAMIC, 2) + header + coded(symbols, lengths)
