"""Synthetic files of each kind that dsarc models. They compress well, so archives stay small."""

import gzip
import io
import json
import random
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

_WORDS = ("amber", "birch", "cedar", "delta", "ember", "fjord", "grove", "heath")
_PNG_HEAD = 33
"""Bytes of the signature and the IHDR chunk."""


def pixels(seed: int, side: int = 112) -> NDArray[np.uint8]:
    """Colour ramps with a little noise. No area is flat, so they pass for a photograph."""
    chance = np.random.default_rng(seed)
    y, x = np.mgrid[:side, :side]
    ramp = x + y + chance.integers(8) + (chance.random((side, side)) < 0.01)
    return np.array(ramp[:, :, None] + chance.integers(20, size=3), np.uint8)


def image(samples: NDArray[Any], kind: str = "PNG", **options: Any) -> bytes:
    file = io.BytesIO()
    Image.fromarray(samples).save(file, kind, **options)
    return file.getvalue()


def photographs(first_seed: int, count: int = 17) -> dict[str, bytes]:
    """By default, they have just over the 600,000 samples from which a net is fitted."""
    return {f"{seed}.png": image(pixels(seed)) for seed in range(first_seed, first_seed + count)}


def jpegs(first_seed: int, count: int = 6) -> dict[str, bytes]:
    files = {}
    for seed in range(first_seed, first_seed + count):
        noise = np.random.default_rng(seed).integers(24, size=(96, 96, 1), dtype=np.uint8)
        files[f"{seed}.jpg"] = image(pixels(seed, 96) + noise, "JPEG", progressive=seed % 3 == 0)
    return files


def drawing() -> bytes:
    y, x = np.mgrid[:140, :160]
    return image(((x // 20 + y // 28) % 4 * 60).astype(np.uint8))


def depth_map() -> bytes:
    y, x = np.mgrid[:96, :128]
    noise = np.random.default_rng(0).integers(3, size=x.shape)
    return image((x * x * 2 + x * y + y * 170 + noise).astype(np.uint16))


def oddly_deflated_png(seed: int) -> bytes:
    """Grey stripes, deflated with random matches, which dsarc cannot reproduce cheaply.

    The stream is one block with the fixed Huffman codes of RFC 1951, section 3.2.6.
    """
    chance, plain, bits = random.Random(seed), b"", "110"
    greys = [chance.randrange(144) for _ in range(64)]  # These literals have codes of 8 bits.
    lengths = [*range(3, 11)] * 2
    width = 4 + sum(lengths)
    for grey in greys:
        plain += bytes([0, *[grey] * width])
        bits += "".join(f"{0x30 + literal:08b}" for literal in (0, *[grey] * 4))
        chance.shuffle(lengths)
        bits += "".join(f"{length - 2:07b}{chance.randrange(4):05b}" for length in lengths)
    bits += "0" * 7
    deflated = int(bits[::-1], 2).to_bytes((len(bits) + 7) // 8, "little")
    stream = b"\x78\x01" + deflated + zlib.adler32(plain).to_bytes(4)
    head = image(np.zeros((len(greys), width), np.uint8))[:_PNG_HEAD]
    return head + _chunk(b"IDAT", stream) + _chunk(b"IEND")


def text(seed: int, words: int = 400) -> bytes:
    return " ".join(random.Random(seed).choices(_WORDS, k=words)).encode() + b"\n"


def table(seed: int, rows: int = 700) -> bytes:
    chance = random.Random(seed)
    lines = [
        f"{n},2020-01-{1 + n // 30:02},{chance.choice(_WORDS)},{n / 4 + chance.randrange(4):.2f}\n"
        for n in range(rows)
    ]
    return ("id,day,place,value\n" + "".join(lines)).encode()


def shuffled_table(seed: int) -> bytes:
    header, *rows = table(seed).splitlines(keepends=True)
    random.Random(seed).shuffle(rows)
    return header + b"".join(rows)


def json_lines(seed: int, rows: int = 600) -> bytes:
    chance = random.Random(seed)
    records = ({"id": n * 3, "tag": chance.choice(_WORDS), "ok": n % 5 > 0} for n in range(rows))
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def array(seed: int, rows: int = 1200) -> bytes:
    file = io.BytesIO()
    np.save(file, np.random.default_rng(seed).integers(4, size=(rows, 4)).cumsum(0, np.int32))
    return file.getvalue()


def sorted_integers(seed: int) -> bytes:
    chosen = sorted(random.Random(seed).sample(range(50_000), 600))
    return "".join(f"{number}\n" for number in chosen).encode()


def zipped(files: Mapping[str, bytes]) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as container:
        for name, data in files.items():
            container.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def gzipped(data: bytes) -> bytes:
    return gzip.compress(data, mtime=0)


def large() -> bytes:
    """A file of over 16 MB is packed as a stream, and a checkpoint follows it."""
    return b"".join(bytes([128 + number]) * (1 << 20) for number in range(16))


def _chunk(kind: bytes, data: bytes = b"") -> bytes:
    return len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4)
