import shutil
import subprocess
import zlib
from contextlib import suppress
from random import Random

import pytest
from making import noise, picture, scanlines

from dsarc import kernels
from dsarc.media.deflate import (
    PLAIN_ZLIB,
    Explainer,
    explain_raw,
    explain_zlib,
    rebuild_raw,
    rebuild_zlib,
)

WORDS = [b"pack", b"the", b"folder", b"of", b"images", b"byte", b"\0" * 300, b"rgb" * 70, b"a"]
INPUTS = {
    "empty": b"",
    "text": b" ".join(WORDS[byte % len(WORDS)] for byte in noise(3000)),
    "photo": scanlines(picture(200, 200, 3)),
    "few symbols": bytes(byte % 3 for byte in noise(70_000)),
    "runs": b"".join(bytes([byte % 3]) * (byte * byte // 99) for byte in noise(600)),
}
stock_zlib = pytest.mark.skipif("ng" in zlib.ZLIB_RUNTIME_VERSION, reason="needs stock zlib")


def explained(stream, plain):
    [recipe] = explain_zlib(Explainer(), [(memoryview(stream), memoryview(plain))])
    assert rebuild_zlib(memoryview(recipe), memoryview(plain)) == stream
    return recipe


def deflated(library, plain, *settings, feed=1 << 30):
    packer = library.compressobj(*settings)
    parts = [packer.compress(plain[at : at + feed]) for at in range(0, len(plain), feed)]
    return b"".join(parts) + packer.flush()


@stock_zlib
@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.parametrize("level", range(1, 10))
def test_every_choice_of_zlib_is_predicted(name, level):
    plain = INPUTS[name]
    for window, memory, filtered in [(15, 8, 0), (15, 9, 1), (11, 7, 0)]:
        shortest = 6 if filtered and level > 3 else 3
        recipe = bytes([level, window << 4 | memory, shortest << 4 | memory])
        assert rebuild_raw(recipe, plain) == deflated(
            zlib, plain, level, 8, -window, memory, filtered
        )
    stream = zlib.compress(plain, level)
    assert len(explained(stream, plain)) <= 8 + len(stream) // 2000


@stock_zlib
def test_the_plain_recipe_is_what_it_says():
    plain = INPUTS["photo"]
    assert rebuild_zlib(PLAIN_ZLIB, plain) == deflated(zlib, plain, 4, 8, 15, 9, zlib.Z_FILTERED)


@pytest.mark.parametrize("level", range(1, 10))
def test_zlib_ng_fed_by_rows_is_cheap(level):
    library, plain = pytest.importorskip("zlib_ng.zlib_ng"), INPUTS["photo"]
    stream = deflated(library, plain, level, 8, 15, 9, zlib.Z_FILTERED, feed=len(plain) // 200)
    assert len(explained(stream, plain)) < 24 + len(stream) // 500


@pytest.mark.parametrize(("level", "share"), [(1, 50), (6, 50), (9, 50), (12, 10)])
def test_libdeflate_is_cheap(level, share):
    plain = INPUTS["photo"]
    stream = bytes(pytest.importorskip("deflate").zlib_compress(plain, level))
    assert len(explained(stream, plain)) < len(stream) // share


def test_zopfli_is_cheap():
    plain = INPUTS["photo"][:30_000]
    stream = pytest.importorskip("zopfli.zlib").compress(plain, numiterations=1)
    assert len(explained(stream, plain)) < len(stream) // 10


@pytest.mark.skipif(not shutil.which("gzip"), reason="needs gzip")
@pytest.mark.parametrize("level", ["-1", "-6", "-9"])
def test_gzip_is_cheap(level):
    plain = b"".join(INPUTS.values())
    stream = subprocess.check_output(["gzip", "-n", level], input=plain)[10:-8]
    recipe = explain_raw(Explainer(), stream, plain)
    assert len(recipe) < len(stream) // 500
    assert rebuild_raw(recipe, plain) == stream


def test_a_block_may_be_huge_and_a_stream_mostly_empty():
    plain = bytes(1 << 21)
    huge = int("0" * 7 + "00001100" * len(plain) + "011", 2).to_bytes(len(plain) + 2, "little")
    assert rebuild_raw(explain_raw(Explainer(), huge, plain), plain) == huge
    empty = b"\0\0\0\xff\xff" * 5000 + b"\3\0"
    assert rebuild_raw(explain_raw(Explainer(), empty, b""), b"") == empty


def test_a_costly_stream_is_left_alone():
    random = Random(0)
    parts = [random.choice(["00001100", "00000" + "1000000"]) for _ in range(8000)]
    parts = [
        part if len(part) == 8 else f"{random.randrange(4):05b}"[::-1] + part[5:] for part in parts
    ]
    bits = "0" * 7 + "".join(parts) + "00001100" * 4 + "011"
    stream = int(bits, 2).to_bytes((len(bits) + 7) // 8, "little")
    plain = zlib.decompress(stream, -15)
    _, [none, recipe] = kernels.deflate_explain(
        b"", ((stream, plain, 0, 100), (stream, plain, 0, 9999))
    )
    assert none is None
    assert rebuild_raw(recipe, plain) == stream


@pytest.mark.parametrize(
    ("stream", "plain"),
    [
        (b"", b""),
        (b"\x07", b""),  # block type 3
        (b"\x01\x01\x00\x00\x00a", b"a"),  # stored lengths that disagree
        (b"\x01\x01\x00\xfe\xffa", b"b"),  # other stored bytes
        (b"\x4b\x04\x00", b"b"),  # another literal
        (b"\x03\x02\x00", b"aaa"),  # a match before the start
        (b"\x03\x00", b"a"),  # too few bytes
        (b"\x03\x00\x00", b""),  # a byte after the end
        (b"\x05\x00\x92\x04", b""),  # an oversubscribed code
    ],
)
def test_what_is_not_a_deflation_of_the_bytes_has_no_recipe(stream, plain):
    assert explain_raw(Explainer(), stream, plain) is None


def test_a_wrong_checksum_has_no_recipe():
    assert explain_zlib(Explainer(), [(zlib.compress(b"a")[:-1] + b"?", b"a")]) == [None]


def test_a_mutated_recipe_is_refused_or_keeps_the_plain_bytes():
    random, plain = Random(0), INPUTS["text"][:6000] + INPUTS["photo"][:3000]
    packer = zlib.compressobj(6, 8, -15, 2)
    stream = (
        b"".join(
            packer.compress(plain[at : at + 700]) + packer.flush(zlib.Z_FULL_FLUSH)
            for at in range(0, 9000, 700)
        )
        + packer.flush()
    )
    recipe = explain_raw(Explainer(), stream, plain)
    for _ in range(1500):
        mutant = bytearray(recipe[: random.choice([None, None, random.randint(1, len(recipe))])])
        mutant[random.randrange(len(mutant)) // random.choice([1, 20])] = random.randrange(256)
        with suppress(kernels.KernelError, zlib.error):  # zlib refuses incomplete codes
            assert zlib.decompress(rebuild_raw(bytes(mutant), plain), -15) == plain
