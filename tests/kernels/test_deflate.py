import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from making import noise, picture, scanlines

from dsarc import kernels

ROOM = 1 << 22
WORDS = [b"pack", b"the", b"folder", b"of", b"images", b"byte", b"\0" * 300, b"a"]
INPUTS = {
    "empty": b"",
    "text": b" ".join(WORDS[byte % len(WORDS)] for byte in noise(3000)),
    "photo": scanlines(picture(200, 200, 3)),
    "few symbols": bytes(byte % 3 for byte in noise(70_000)),
    "skewed": bytes(
        256 - 8 * (int.from_bytes(noise(4, n)) | 1).bit_length() for n in range(20_000)
    ),
}


def deflated(plain, level, strategy, memory, window):
    packer = zlib.compressobj(level, zlib.DEFLATED, -window, memory, strategy)
    return packer.compress(plain) + packer.flush()


@pytest.mark.skipif("ng" in zlib.ZLIB_RUNTIME_VERSION, reason="needs stock zlib")
@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.parametrize("level", range(1, 10))
def test_every_match_of_zlib_is_predicted(name, level):
    plain = INPUTS[name]
    for parameters in [(level, 0, 8, 15), (level, 1, 9, 15), (level, 3, 8, 15), (level, 0, 7, 11)]:
        stream = deflated(plain, *parameters)
        assert kernels.deflate_analyse(stream, plain, parameters, ROOM) == (b"", b"")
        assert kernels.deflate_rebuild(plain, parameters, b"", b"") == stream


PARAMETERS = st.tuples(st.integers(1, 9), st.integers(0, 4), st.integers(1, 9), st.integers(9, 15))


@given(
    st.lists(st.sampled_from(WORDS) | st.binary(max_size=400)).map(b"".join), PARAMETERS, PARAMETERS
)
def test_corrections_rebuild_a_stream_from_any_guess(plain, real, guess):
    stream = deflated(plain, *real)
    fixes = kernels.deflate_analyse(stream, plain, guess, ROOM)
    assert fixes is None or kernels.deflate_rebuild(plain, guess, *fixes) == stream


def test_a_wrong_guess_is_given_up():
    plain = INPUTS["photo"]
    assert kernels.deflate_analyse(deflated(plain, 1, 0, 8, 15), plain, (9, 1, 8, 15), 100) is None


@pytest.mark.parametrize(
    ("stream", "plain", "problem"),
    [
        (b"\x07", b"", "block type"),
        (b"\x01\x01\x00\x00\x00a", b"a", "stored"),
        (b"\x09\x00\x00\xff\xff", b"", "padding"),
        (b"\x03\x02\x00", b"aaa", "outside"),
        (b"\x03\x00", b"a", "ends early"),
        (b"\x03\x00\x00", b"", "does not end"),
        (b"\x05\x00\x92\x04", b"", "code lengths"),
    ],
)
def test_a_bad_stream_is_rejected_by_its_fault(stream, plain, problem):
    with pytest.raises(kernels.KernelError, match=problem):
        kernels.deflate_analyse(stream, plain, (6, 0, 8, 15), ROOM)


@pytest.mark.parametrize(
    ("parameters", "blocks", "tokens", "problem"),
    [
        ((0, 0, 8, 15), b"", b"", "parameters"),
        ((6, 0, 8, 15), b"", b"\x00\x03\x01", "correction"),
        ((6, 0, 8, 15), b"\x00\x06\x00", b"", "block type"),
        ((6, 0, 8, 15), b"\x00\x03\x7f", b"", "correction"),
    ],
)
def test_a_bad_recipe_is_rejected(parameters, blocks, tokens, problem):
    with pytest.raises(kernels.KernelError, match=problem):
        kernels.deflate_rebuild(b"abcabc", parameters, blocks, tokens)
