"""JPEGs for the tests, and a loop that feeds damaged ones to the splitter and the codec."""

import io
import re
import shutil
import struct
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import replace
from functools import cache
from random import Random

import numpy as np
import pytest
from making import picture, pnm
from PIL import Image

from dsarc.archive.reading import decoding
from dsarc.codecs import jpeg as codec
from dsarc.errors import DamagedError
from dsarc.format import jpeg as jpeg_format
from dsarc.format.blocks import Block, Codec, block_digest
from dsarc.format.raster import Layer
from dsarc.media import jpeg
from dsarc.train.net import Net

needs_libjpeg = pytest.mark.skipif(
    not (shutil.which("cjpeg") and shutil.which("jpegtran")), reason="needs cjpeg and jpegtran"
)
SAMPLINGS = ["1x1", "2x1", "1x2", "4x1", "1x4", "3x1", "3x2", "4x2", "2x2,2x1,1x2", "1x1,2x2"]
"""Besides 2x2, which is the default."""


def pillow(pixels, mode=None, kind="JPEG", **options):
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    image.convert(mode).save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def cjpeg(pixels, *flags):
    return _run("cjpeg", flags, pnm(pixels))


def jpegtran(data, *flags):
    return _run("jpegtran", flags, data)


def grain(height, width, channels=1):
    return np.random.default_rng(0).integers(0, 256, (height, width, channels), np.uint8)


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def segments(data, marker):
    """Those before the first scan."""
    at = 2
    while data[at + 1] != 0xDA:
        end = at + 2 + int.from_bytes(data[at + 2 : at + 4])
        if data[at + 1] == marker:
            yield data[at:end]
        at = end


def with_thumbnail(data, thumbnail):
    """The second directory of the Exif data gives the thumbnail's offset and length."""
    first = struct.pack("<2sHIHI", b"II", 42, 8, 0, 14)
    second = struct.pack("<HHHIIHHIII", 2, 0x201, 4, 1, 44, 0x202, 4, 1, len(thumbnail), 0)
    return data[:2] + segment(0xE1, b"Exif\0\0" + first + second + thumbnail) + data[2:]


def twelve_bit(data):
    """Only the frame's header is changed."""
    (frame,) = segments(data, 0xC0)
    return data.replace(frame, segment(0xC1, b"\x0c" + frame[5:]), 1)


@cache
def cases(height=203, width=261):
    """A file of each kind that is modelled, by name."""
    pixels = picture(height, width)
    plain, other = cjpeg(pixels, "-quality", "90"), picture(height, width, seed=1)
    optimised = jpegtran(plain, "-optimize")
    unstated = plain
    for table in segments(plain, 0xC4):
        unstated = unstated.replace(table, b"", 1)
    overridden = b"".join([*segments(plain, 0xC4), *segments(cjpeg(pixels), 0xDB)])
    return {
        "baseline": plain,
        "optimised": optimised,
        "trailing bytes": plain + b"more\xff\xd8\xff\0\xff",
        "second image": plain + cjpeg(other),
        "cmyk": pillow(pixels, "CMYK", quality=90),
        "progressive cmyk": pillow(pixels, "CMYK", quality=90, progressive=True),
        "grey": pillow(pixels, "L", quality=90),
        "grey 2x2": cjpeg(pixels, "-quality", "90", "-grayscale", "-sample", "2x2"),
        **{f"sampling {s}": cjpeg(pixels, "-quality", "90", "-sample", s) for s in SAMPLINGS},
        "progressive": jpegtran(plain, "-progressive"),
        "progressive with restarts": jpegtran(plain, "-progressive", "-restart", "1"),
        "a scan for each component": _scan_by_scan(plain),
        "tables defined twice": optimised[:2] + overridden + optimised[2:],
        "no huffman tables": unstated,
        "thousands of restarts": cjpeg(picture(2 * height, 2 * width, 1), "-restart", "1B"),
        "padding of zeros": _padded_with_zeros(jpegtran(plain, "-restart", "1")),
        "cut short": plain[: len(plain) * 3 // 4],
        "progressive cut short": jpegtran(plain, "-progressive")[: len(plain) * 3 // 4],
        "extended": cjpeg(grain(2 * height, 2 * width), "-quality", "15"),
        "thumbnail": with_thumbnail(plain, cjpeg(other)),
        "multi-picture": pillow(
            pixels, kind="MPO", save_all=True, append_images=[Image.fromarray(other)]
        ),
        "noise": cjpeg(grain(height, width) // 128 * 255, "-quality", "100"),
    }


def mutated(data, random):
    data = bytearray(data)
    for _ in range(random.choice([1, 1, 2, 5])):
        markers = [found.start() for found in re.finditer(rb"\xff[\xc0-\xc4\xda-\xdd]", data)]
        at = random.randrange(len(data) + 1)
        if markers and random.random() < 0.5:
            at = random.choice(markers) + random.randrange(20)
        marker = bytes([0xFF, random.randrange(0xC0, 0xE0)])
        new = random.choice([b"", b"\0", b"\xff", marker, *[random.randbytes(1)] * 4])
        data[at : at + random.choice([*[len(new)] * 6, 0, 7, len(data)])] = new
    return bytes(data)


def untrained_model(thorough=False):
    def layers(inputs) -> tuple[Layer, ...]:
        return Net(inputs, (16,), typical_error=1).layers()

    return jpeg_format.JpegModel(
        2 * tuple(map(layers, jpeg_format.net_inputs(thorough))), b"", thorough
    )


def coded(photo, model):
    streams = codec.encode(codec.lay_out(photo.tiles, [photo.frames], [-1]), model)
    return jpeg_format.JpegBody(0, [photo.recipe], [-1], streams)


def decoded(body, data, model):
    packed = jpeg_format.build_body(body, b"", 1)
    block = Block(Codec.JPEG, 0, len(data), block_digest(data), packed)
    return decoding.decode_block(block, lambda _: model)


def survive_mutations(seed, rounds, thorough=False):
    """Returns how many of the mutated files were split."""
    random, model, count = Random(seed), untrained_model(thorough), 0
    originals = [*cases(35, 43).values()]
    for _ in range(rounds):
        data = mutated(random.choice(originals), random)
        if not (photo := jpeg.split(data)):
            continue
        count, body = count + 1, coded(photo, model)
        assert decoded(body, data, model) == data
        escapes, symbols = body.streams
        for damaged in (
            replace(body, recipes=[mutated(photo.recipe, random)]),
            replace(body, streams=(mutated(escapes, random), symbols)),
            replace(body, streams=(escapes, mutated(symbols or escapes, random))),
        ):
            with suppress(DamagedError):
                assert decoded(damaged, data, model) == data
    return count


def _run(program, flags, data):
    return subprocess.run([program, *flags], input=data, capture_output=True, check=True).stdout


def _scan_by_scan(data):
    with tempfile.NamedTemporaryFile("w") as script:
        print("0; 1; 2;", file=script, flush=True)
        return jpegtran(data, "-scans", script.name)


def _padded_with_zeros(data):
    """Clears the ones before each marker, as far as the picture stays the same."""

    def shown(data):
        return Image.open(io.BytesIO(data)).tobytes()

    expected = shown(data)
    for found in re.finditer(rb"[^\0](?=\xff[\xd0-\xd7\xd9])", data):
        at = found.start()
        for bits in range(1, 8):
            changed = data[:at] + bytes([data[at] >> bits << bits]) + data[at + 1 :]
            if shown(changed) != expected:
                break
            data = changed
    return data
