"""Small wrappers of every kind, most of them through real writers."""

import gzip
import io
import struct
import tarfile
import zipfile
import zlib
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np
import tifffile
from PIL import Image

DATE = (2020, 2, 2, 2, 2, 2)


class Made(NamedTuple):
    data: bytes
    parts: list[bytes | np.ndarray]
    """What it wraps. Pixels are by image, row, column and channel, without any padding."""


@cache
def every_wrapper() -> dict[str, Made]:
    """By file name."""
    return gzips() | zips() | tars() | tiffs() | bmps()


def text(seed, words=300):
    picks = np.random.default_rng(seed).integers(0, 40, words)
    return " ".join(f"word{pick}" for pick in picks).encode()


def pixels(shape, bits=8, seed=0):
    """Slopes with noise and flat patches, by image, row, column and channel."""
    image, row, column, channel = np.indices(shape)
    noise = np.random.default_rng(seed).integers(0, 3, shape)
    values = (5 * image + 3 * row + 2 * column + 40 * channel + noise) * (column % 16 < 11)
    return (values * (151 if bits == 16 else 1) % (1 << bits)).astype("u2" if bits > 8 else "u1")


def gzip_member(plain, flags=0, fields=b""):
    header = b"\x1f\x8b\x08" + bytes([flags]) + bytes(6) + fields
    if flags & 2:
        header += struct.pack("<H", zlib.crc32(header) & 0xFFFF)
    return header + gzip.compress(plain, 6, mtime=0)[10:]


def bgzip(blocks):
    sizes = [len(gzip_member(block)) + 7 for block in blocks]
    return b"".join(
        gzip_member(block, 4, b"\6\0BC\2\0" + struct.pack("<H", size))
        for block, size in zip(blocks, sizes, strict=True)
    )


def gzips():
    a, b = text(1), text(2)
    return {
        "plain.gz": Made(gzip.compress(a, mtime=1), [a]),
        "fields.gz": Made(gzip_member(a, 30, b"\4\0ab\0\0name\0comment\0"), [a]),
        "members.gz": Made(gzip_member(a) + gzip_member(b) + b"\0\0trailing", [a + b]),
        "bgzip.gz": Made(bgzip([a, b, b""]), [a + b]),
    }


class _Pipe(io.BytesIO):
    def seek(self, *_):
        raise OSError


def zip_of(files, method=zipfile.ZIP_DEFLATED, descriptors=False, wide=False):
    """`method` may be a list, with one for each file."""
    out = _Pipe() if descriptors else io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for index, content in enumerate(files):
            info = zipfile.ZipInfo(f"folder/{index}.txt", DATE)
            info.compress_type = method[index] if isinstance(method, list) else method
            with archive.open(info, "w", force_zip64=wide) as member:
                member.write(content)
    return out.getvalue()


def zip64_of(files):
    """With zip64 records throughout, as if it were huge."""
    limit, zipfile.ZIP64_LIMIT = zipfile.ZIP64_LIMIT, 16
    try:
        return zip_of(files, wide=True)
    finally:
        zipfile.ZIP64_LIMIT = limit


def written(write, *arguments, **options):
    out = io.BytesIO()
    write(out, *arguments, **options)
    return out.getvalue()


def zips():
    files, array = [text(seed) for seed in range(3)], pixels((4, 12, 12, 1))[..., 0]
    methods = [zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, zipfile.ZIP_DEFLATED, zipfile.ZIP_DEFLATED]
    return {
        "deflated.zip": Made(zip_of(files), files),
        "mixed.zip": Made(zip_of([*files, b""], methods), files[::2]),
        "descriptors.zip": Made(zip_of(files, descriptors=True), files),
        "wide-descriptors.zip": Made(zip_of(files, descriptors=True, wide=True), files),
        "zip64.zip": Made(zip64_of(files), files),
        "surrounded.zip": Made(b"#!/bin/sh\n" + zip_of(files) + b"trailing", files),
        "stored.npz": Made(written(np.savez, array), [written(np.save, array)]),
        "compressed.npz": Made(written(np.savez_compressed, array), [written(np.save, array)]),
    }


def tar_of(files, form=tarfile.PAX_FORMAT, folder="folder"):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w", format=form) as archive:
        for kind in (tarfile.DIRTYPE, tarfile.SYMTYPE, tarfile.REGTYPE):
            info = tarfile.TarInfo(f"BM{kind.decode()}")
            info.type = kind
            archive.addfile(info)
        for index, content in enumerate(files):
            info = tarfile.TarInfo(f"{folder}/{index}.txt")
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return out.getvalue()


def tars():
    files = [text(1), text(2)[:512], b"x"]
    return {
        "ustar.tar": Made(tar_of(files, tarfile.USTAR_FORMAT), files),
        "gnu.tar": Made(tar_of(files, tarfile.GNU_FORMAT, "long" * 40), files),
        "pax.tar": Made(tar_of(files, tarfile.PAX_FORMAT, "löng" * 40), files),
        "concatenated.tar": Made(tar_of(files) + tar_of(files[:1]), files + files[:1]),
    }


@mock.patch.object(tifffile.TIFF, "COMPRESSORS", {8: lambda data, **_: zlib.compress(bytes(data))})
def tiff_of(images, planar=False, **options):
    """Through tifffile, a page for each image. It deflates with zlib whatever is installed."""
    channels = images.shape[3]
    options |= {"photometric": "rgb" if channels in (3, 4) else "minisblack", "metadata": None}
    if channels == 1:
        return written(tifffile.imwrite, images[..., 0], **options)
    if planar:
        return written(tifffile.imwrite, np.moveaxis(images, 3, 1), planarconfig=2, **options)
    return written(tifffile.imwrite, images, planarconfig=1, **options)


def saved(image, form, **options):
    """Through Pillow, which compresses a TIFF with libtiff."""
    return written(image.save, form, **options)


def with_palette(ranks, colours):
    """An image whose palette runs from light to dark."""
    image = Image.frombytes("P", ranks.shape[2:0:-1], (colours - 1 - ranks).tobytes())
    image.putpalette([255 - index for index in range(colours) for _ in range(3)])
    return image


def tiffs():
    grey, colour, deep = pixels((1, 21, 37, 1)), pixels((1, 21, 37, 3)), pixels((1, 21, 37, 3), 16)
    stack, bands, bits = pixels((3, 9, 20, 1), 16), pixels((1, 9, 20, 6)), pixels((1, 21, 37, 1), 1)
    signed, floats = (stack.astype(int) - 32768).astype("i2"), grey.astype("<f4")
    noise = np.random.default_rng(0).integers(0, 256, (1, 80, 120, 1), "u1")
    rgb, zipped = Image.fromarray(colour[0]), {"compression": "zlib", "predictor": True}
    pages = io.BytesIO()
    with tifffile.TiffWriter(pages) as writer:
        writer.write(colour[0], subifds=1, metadata=None)
        writer.write(grey[0, ..., 0], metadata=None)
    return {
        "strips.tif": Made(tiff_of(colour, rowsperstrip=4), [colour]),
        "tiles.tif": Made(tiff_of(colour, tile=(16, 16), **zipped), [colour]),
        "planar.tif": Made(tiff_of(colour, True, rowsperstrip=8, **zipped), [colour]),
        "planar-tiles.tif": Made(tiff_of(deep, True, tile=(16, 32)), [deep]),
        "big-endian.tif": Made(tiff_of(deep, byteorder=">", rowsperstrip=5, **zipped), [deep]),
        "bigtiff.tif": Made(tiff_of(stack, bigtiff=True, byteorder=">", rowsperstrip=2), [stack]),
        "signed.tif": Made(tiff_of(signed, **zipped), [stack]),
        "bands.tif": Made(tiff_of(bands, **zipped), [bands.transpose(3, 1, 2, 0)]),
        "float.tif": Made(tiff_of(floats, compression="zlib", rowsperstrip=8), [floats.tobytes()]),
        "subdirectory.tif": Made(pages.getvalue(), [colour, grey]),
        "bilevel.tif": Made(tiff_of(bits.astype(bool)), [bits]),
        "lzw.tif": Made(saved(rgb, "TIFF", compression="tiff_lzw", tiffinfo={317: 2}), [colour]),
        "lzw-clears.tif": Made(
            saved(Image.fromarray(noise[0, ..., 0]), "TIFF", compression="tiff_lzw"), [noise]
        ),
        "packbits.tif": Made(saved(rgb, "TIFF", compression="packbits"), [colour]),
        "palette.tif": Made(saved(with_palette(grey, 256), "TIFF", compression="packbits"), [grey]),
    }


def bmp_of(rows, width, bits, palette=b"", top_down=False):
    """Rows are padded with bytes that are not zeros."""
    body = b"".join(row + b"\xee" * (-len(row) % 4) for row in (rows if top_down else rows[::-1]))
    start, height = 54 + len(palette), -len(rows) if top_down else len(rows)
    header = struct.pack(
        "<2sI4xIIiiHH24x", b"BM", start + len(body), start, 40, width, height, 1, bits
    )
    return header + palette + body


def bmps():
    grey, colour, alpha = (pixels((1, 11, 13, channels)) for channels in (1, 3, 4))
    bits, nibbles = pixels((1, 11, 13, 1), 1), pixels((1, 11, 14, 1), 4)
    pairs = [bytes(row[::2] << 4 | row[1::2]) for row in 15 - nibbles[0, ..., 0]]
    fading = bytes(255 - index for index in range(16) for _ in range(4))
    blue_first = [row[:, ::-1].tobytes() for row in colour[0]]
    return {
        "1.bmp": Made(saved(Image.fromarray(bits[0, ..., 0].astype(bool)), "BMP"), [bits]),
        "4.bmp": Made(bmp_of(pairs, 14, 4, fading), [nibbles]),
        "8.bmp": Made(saved(with_palette(grey, 256), "BMP"), [grey]),
        "24.bmp": Made(saved(Image.fromarray(colour[0]), "BMP"), [colour]),
        "32.bmp": Made(saved(Image.fromarray(alpha[0]), "BMP"), [alpha]),
        "top-down.bmp": Made(bmp_of(blue_first, 13, 24, top_down=True), [colour]),
    }
