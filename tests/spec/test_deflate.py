"""The tuned kernels against the plain decoder that the specification describes."""

import zlib
from collections import Counter
from random import Random

import pytest

from dsarc import kernels
from spec.reference import FormatError, deflate
from spec.reference import deflate_codes as codes
from spec.reference.deflate_matcher import ENCODERS


def repetitive(random, size):
    """Few letters make long chains. Copies come from near, far, and about a window's reach."""
    letters = random.randbytes(random.choice([2, 4, 16, 200]))
    data = bytearray()
    while len(data) < size:
        data += bytes(random.choices(letters, k=random.randint(1, 40)))
        reach = (1 << random.randint(9, 11)) - 262 + random.randint(-1, 1)
        distance = min(random.choice([1, 1, 3, reach, random.randint(1, len(data))]), len(data))
        for _ in range(random.choice([3, 4, 5, 6, 7, 9, 17, 33, random.randint(3, 300)])):
            data.append(data[-distance])
    return bytes(data[:size])


def some_recipe(random, encoder, level):
    window, memory = random.choice([9, 10, 11, 15]), random.choice([1, 2, 4, 8, 9])
    halves = (encoder, level), (window, memory), (random.choice([3, 3, 4, 6]), random.randint(1, 9))
    return bytes([*(16 * high + low for high, low in halves), random.choice([0, 97])])


def rebuilt_by_both(recipe, plain):
    stream = deflate.rebuild_raw(recipe, plain)
    assert stream == kernels.deflate_rebuild(recipe, plain), recipe.hex()
    return stream


def recipe_of(stream, plain):
    return kernels.deflate_explain(b"", ((stream, plain, 0, 1 << 20),))[1][0]


@pytest.mark.parametrize("encoder", ENCODERS)
@pytest.mark.parametrize("level", range(1, 10))
def test_matchers_agree(encoder, level):
    random = Random(10 * level + encoder)
    for size in (random.randint(0, 8), random.randint(9, 600), 5000):
        plain = repetitive(random, size)
        assert (
            zlib.decompress(rebuilt_by_both(some_recipe(random, encoder, level), plain), -15)
            == plain
        )


@pytest.mark.parametrize("first", [0x01, 0x04, 0x26, 0x29, 0x36, 0x46, 0x69])
def test_matchers_agree_past_a_whole_window(first):
    random = Random(first)
    start = repetitive(random, 2000) + random.randbytes(300)
    plain = (
        start
        + (b"\0" * 499 + b"\1") * 60
        + bytes(206)
        + start
        + b"rgb" * 10_000
        + repetitive(random, 3000)
    )
    rebuilt_by_both(bytes([first, 0xF8, 0x38]), plain)


def whimsical_block(random, plain, size):
    """Appends about `size` bytes to `plain`, and returns the symbols that say so."""
    symbols, end = [], len(plain) + size
    while len(plain) < end:
        if not plain or random.random() < 0.7:
            plain.append(random.randrange(4))
            symbols.append((plain[-1], ""))
            continue
        length = random.choice([3, 4, 5, 9, 258, random.randint(3, 60)])
        distance = random.choice([1, random.randint(1, len(plain))])
        for _ in range(length):
            plain.append(plain[-distance])
        symbols += codes.match_symbols(length, distance, random.random() < 0.5)
    return [*symbols, (256, "")]


def whimsical_header(random, symbols):
    counts = Counter(symbol for symbol, _ in symbols)
    counts.update(random.choices([*range(286), *range(288, 318)], k=random.randint(0, 30)))
    literals, distances = codes.plan_lengths(counts)
    literals = codes.padded(literals, random.randint(257, 286))
    joint, runs = literals + distances, []
    while joint:
        cut = random.randint(1, 300)
        runs, joint = runs + codes.run_lengths(joint[:cut]), joint[cut:]
    used = Counter([*(symbol for symbol, _ in runs), random.randrange(19)])
    lengths = codes.padded(codes.choose_lengths(used, 7), 19)
    header = codes.header_bits(len(literals), len(distances), 19, lengths, runs)
    return header, codes.padded(literals, 288) + distances


def whimsical_stream(random):
    """Takes every liberty that deflate allows."""
    plain, out = bytearray(), ""
    for final in [0] * random.randint(0, 6) + [1]:
        kind, size = random.randrange(3), random.choice([0, 50, 50, 900])
        out += codes.bits(final | kind << 1, 3)
        if kind == deflate.STORED:
            plain += (data := random.randbytes(size))
            out += codes.bits(random.randrange(128), -len(out) % 8)
            out += codes.bits(size | ~size << 16, 32) + codes.byte_bits(data)
            continue
        symbols = whimsical_block(random, plain, size)
        header, lengths = (
            ("", codes.FIXED_LENGTHS)
            if kind == deflate.FIXED
            else whimsical_header(random, symbols)
        )
        out += header + codes.coded(symbols, lengths)
    out += codes.bits(random.randrange(128), -len(out) % 8)
    return int(out[::-1], 2).to_bytes(len(out) // 8, "little"), bytes(plain)


@pytest.mark.parametrize("seed", range(80))
def test_any_valid_stream_is_rebuilt(seed):
    stream, plain = whimsical_stream(Random(seed))
    assert zlib.decompress(stream, -15) == plain
    assert rebuilt_by_both(recipe_of(stream, plain), plain) == stream


def test_overlong_codes_are_shortened_alike():
    counts = [1, 2]
    while len(counts) < 19:
        counts.append(counts[-1] + counts[-2])
    plain = b"".join(bytes([symbol]) * count for symbol, count in enumerate(counts))
    rebuilt_by_both(b"\x81\xf9\x39", plain)


@pytest.mark.parametrize("seed", range(150))
def test_both_make_the_same_of_a_mutated_recipe(seed):
    random = Random(seed)
    stream, plain = whimsical_stream(random)
    recipe = bytearray(recipe_of(stream, plain))
    if seed % 2:
        recipe[:3] = some_recipe(random, random.randint(0, 6), random.randint(1, 9))[:3]
    else:
        recipe[random.randrange(len(recipe))] = random.randrange(256)
    try:
        expected = deflate.rebuild_raw(bytes(recipe), plain)
    except FormatError:
        with pytest.raises(kernels.KernelError):
            kernels.deflate_rebuild(recipe, plain)
    else:
        assert kernels.deflate_rebuild(recipe, plain) == expected


@pytest.mark.parametrize(
    "recipe", ["06f8", "96f838", "00f838", "068838", "06fa38", "06f828", "06f83880", "06f8380005"]
)
def test_both_refuse_a_malformed_recipe(recipe):
    with pytest.raises(FormatError):
        deflate.rebuild_raw(bytes.fromhex(recipe), b"abc")
    with pytest.raises(kernels.KernelError):
        kernels.deflate_rebuild(bytes.fromhex(recipe), b"abc")
