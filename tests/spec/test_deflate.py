"""The tuned matcher in C against the plain hash chains that the specification describes."""

import zlib
from random import Random

import pytest
from construct import VarInt

from dsarc import kernels
from spec.reference import FormatError, deflate
from spec.reference.deflate import Parameters


def numbers(*values):
    return b"".join(map(VarInt.build, values))


def repetitive(random, size):
    """Few letters make long chains. Copies come from near, far, and about a window's reach."""
    letters = random.randbytes(random.choice([2, 4, 16, 200]))
    data = bytearray()
    while len(data) < size:
        data += bytes(random.choices(letters, k=random.randint(1, 40)))
        reach = (1 << random.randint(9, 11)) - 262 + random.randint(-1, 1)
        distance = min(random.choice([1, reach, random.randint(1, len(data))]), len(data))
        for _ in range(random.choice([3, 4, 5, 6, 7, 9, 17, 33, random.randint(3, 300)])):
            data.append(data[-distance])
    return bytes(data[:size])


def some_parameters(random, level, strategy):
    return Parameters(
        level, strategy, random.choice([1, 2, 4, 8, 9]), random.choice([9, 10, 11, 15])
    )


def rebuilt_by_both(plain, parameters, blocks=b"", tokens=b""):
    stream = deflate.rebuild(plain, parameters, blocks, tokens)
    assert stream == kernels.deflate_rebuild(plain, parameters, blocks, tokens), parameters
    assert zlib.decompress(stream, -15) == plain
    return stream


@pytest.mark.parametrize("strategy", range(5))
@pytest.mark.parametrize("level", range(1, 10))
def test_predictors_agree(level, strategy):
    random = Random(10 * level + strategy)
    for size in (random.randint(0, 8), random.randint(9, 600), 5000):
        rebuilt_by_both(repetitive(random, size), some_parameters(random, level, strategy))


@pytest.mark.parametrize("level", [1, 3, 4, 6])
def test_predictors_agree_past_a_whole_window(level):
    random = Random(level)
    start = repetitive(random, 2000) + random.randbytes(300)
    plain = start + (b"\0" * 499 + b"\1") * 60 + bytes(206) + start + repetitive(random, 3000)
    rebuilt_by_both(plain, Parameters(level, deflate.DEFAULT, 8, 15))


@pytest.mark.parametrize("seed", range(40))
def test_corrections_rebuild_a_stream_of_other_parameters(seed):
    random = Random(seed)
    plain, stream = b"", b""
    level, memory = random.randint(0, 9), random.randint(1, 9)
    coder = zlib.compressobj(level, zlib.DEFLATED, -15, memory, random.choice([0, 0, 1, 4]))
    for part in (repetitive(random, 1200), random.randbytes(300), repetitive(random, 600)):
        flush = random.choice([zlib.Z_NO_FLUSH, zlib.Z_SYNC_FLUSH, zlib.Z_FULL_FLUSH, zlib.Z_BLOCK])
        plain, stream = plain + part, stream + coder.compress(part) + coder.flush(flush)
    stream += coder.flush()
    parameters = some_parameters(random, random.randint(1, 9), random.choice([0, 0, 1, 2, 3, 4]))
    corrections = kernels.deflate_analyse(stream, plain, parameters, 1 << 24)
    assert rebuilt_by_both(plain, parameters, *corrections) == stream


@pytest.mark.parametrize("level", range(1, 10))
def test_matching_resumes_after_stored_bytes_and_corrected_tokens(level):
    random = Random(level)
    blocks = numbers(1, 0, random.randint(1, 200), 0, 2, 9, 0, 0, 0, 0, 4, 9)
    tokens = b"".join(numbers(random.randint(0, 8), 1) for _ in range(20))
    rebuilt_by_both(repetitive(random, 9000), Parameters(level, 0, 1, 12), blocks, tokens)


def test_overlong_codes_are_shortened_alike():
    counts = [1, 2]
    while len(counts) < 19:
        counts.append(counts[-1] + counts[-2])
    plain = b"".join(bytes([symbol]) * count for symbol, count in enumerate(counts))
    rebuilt_by_both(plain, Parameters(1, deflate.HUFFMAN_ONLY, 9, 15))


@pytest.mark.parametrize(
    ("blocks", "tokens"),
    [
        (numbers(0, 6, 0), b""),  # a block of type 3
        (numbers(0, 1, 99), b""),  # more stored bytes than there are
        (numbers(0, 3, 99), b""),  # more tokens than there are
        (numbers(0, 3, 1), b""),  # a final block before the end
        (numbers(0, 13, 8), b""),  # an own header that is missing
        (numbers(5, 3, 1), b""),  # a correction that is never reached
        (b"", numbers(0, 3, 1)),  # a match before the start
        (b"", numbers(1, 2, 1)),  # a match that is too short
        (b"", b"\x80"),  # a number that is cut short
    ],
)
def test_both_refuse_bad_corrections(blocks, tokens):
    arguments = b"abcdefgh", Parameters(6, 0, 8, 15), blocks, tokens
    with pytest.raises(FormatError):
        deflate.rebuild(*arguments)
    with pytest.raises(kernels.KernelError):
        kernels.deflate_rebuild(*arguments)
