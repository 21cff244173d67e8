"""TIFF and BMP files, and the PNM, `.npy` and IDX files that hold bare samples."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from random import Random

from dsarc.media.dialects import find_dialect
from dsarc.media.kinds import Splitter
from tools.fuzz.joining import check_pieces, check_wrapper
from tools.fuzz.mutation import changed, number, own_random
from tools.fuzz.seeds import made_wrappers, maker

_TAGS = 256, 257, 258, 259, 262, 273, 277, 278, 279, 284, 317, 320, 322, 323, 324, 325, 330, 339
_VALUES = 1, 2, 3, 4, 5, 8, 16, 32773
_WORDS = b"0|-1|9999999999|,|(|)|()|[|'|True|<u2|>i2|<f4|<U3|<c8|O|#|\n|65535|1e9|{}".split(b"|")


def seeds() -> Iterator[bytes]:
    making, wrapping = maker("making"), maker("making_wrappers")
    yield from made_wrappers("tiffs", "bmps")
    grey, colour = making.picture(5, 6, 1), making.picture(5, 6, 3)
    yield from map(making.pnm, (grey, colour))
    yield b"P7\nWIDTH 3\nHEIGHT 2\nDEPTH 2\nMAXVAL 999\nENDHDR\n" + bytes(range(24))
    yield making.idx(colour.T)
    for array in (
        grey[..., 0],
        colour,
        colour.T,
        colour.astype(">i2"),
        colour.T.astype("<u2").copy(),
    ):
        yield making.npy(array)
    for compression in "tiff_lzw", "packbits":
        image = wrapping.with_palette(wrapping.pixels((1, 6, 40, 1)) // 16, 16).convert("L")
        yield wrapping.saved(image, "TIFF", compression=compression, strip_size=80)


def mutate(data: bytes, random: Random) -> bytes:
    if data.startswith((b"P", b"\x93")):
        return changed(data[:128], random, _WORDS, resize=random.random() < 0.5) + data[128:]
    with suppress(struct.error, ValueError):
        if data.startswith((b"II*", b"MM\0*")) and random.random() < 0.6:
            return _changed_tag(data, random)
    return changed(data, random, resize=random.random() < 0.2)


def run(data: bytes) -> bool:
    random = own_random(data)
    if data.startswith((b"II", b"MM", b"BM")):
        return check_wrapper(data, random)
    if dialect := find_dialect(data, len(data)):
        dialect.for_kernel()
    return check_pieces(data, Splitter(only_pixels=False, hurried=False).split(data), random)


def _changed_tag(data: bytes, random: Random) -> bytes:
    """One of the first directory's entries."""
    order, out = "<" if data.startswith(b"II") else ">", bytearray(data)
    (start,) = struct.unpack_from(f"{order}I", data, 4)
    at = start + 2 + 12 * random.randrange(*struct.unpack_from(f"{order}H", data, start))
    form = f"{order}HHI{'H' if data[at + 2 : at + 4].strip(bytes(1)) == bytes([3]) else 'I'}"
    entry, field = [*struct.unpack_from(form, data, at)], random.choice([0, 1, 2, 3, 3, 3])
    entry[field] = abs(number(entry[field], random)) if field else random.choice(_TAGS)
    if field in (0, 3) and random.random() < 0.5:
        entry[3] = random.choice(_VALUES)
    struct.pack_into(form, out, at, *entry)
    return bytes(out)
