"""Archives that show the raster and JPEG codecs."""

import io
import struct
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL.Image import fromarray

from dsarc import kernels
from spec.reference.png import chunk
from tools.golden.packing import Made, pack_folder

Image = NDArray[np.uint8]

SPLIT_ONCE = 1 << 30


def picture(seed: int, height: int, width: int, channels: int) -> Image:
    """Waves and grain that the channels share, with flat areas at both ends of the range."""
    random = np.random.default_rng(seed)
    y, x, channel = np.ogrid[:height, :width, :channels]
    waves = 70 * np.sin(x / 7 + seed) + 60 * np.cos(y / 5 + x / 23) + 128 + 9 * channel
    grain = random.normal(0, 2, (height, width, 1)) + random.normal(0, 0.3, waves.shape)
    return np.asarray((1.3 * waves - 40 + grain).clip(0, 255), np.uint8)


def _zlib(
    level: int = 6, strategy: int = 0, memory: int = 8, window: int = 15, flush: int = 0
) -> Callable[[bytes], bytes]:
    """`flush` is applied in the middle of the stream."""

    def compress(plain: bytes) -> bytes:
        coder, half = (
            zlib.compressobj(level, zlib.DEFLATED, window, memory, strategy),
            len(plain) // 2,
        )
        start = coder.compress(plain[:half]) + coder.flush(flush)
        return start + coder.compress(plain[half:]) + coder.flush()

    return compress


def _foreign_code(plain: bytes) -> bytes:
    """One block of literals, under a code that zlib would not choose."""
    # Bytes below 255 take 8 bits, and 255 and the end take 9. Two distances take 1.
    order = 16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1
    bits = "101" + "00000" + "10000" + "0111"
    bits += "".join({8: "100", 9: "010", 1: "010"}.get(length, "000") for length in order)
    bits += "0" * 255 + "11" * 2 + "10" * 2
    bits += "".join(f"{byte:08b}" + "0" * (byte == 255) for byte in plain) + "1" * 9
    body = int(bits[::-1], 2).to_bytes((len(bits) + 7) // 8, "little")
    return b"\x78\x01" + body + zlib.adler32(plain).to_bytes(4)


def png(
    image: Image,
    choices: Sequence[int] = (0,),
    compress: Callable[[bytes], bytes] = zlib.compress,
    idat: int = SPLIT_ONCE,
    comment: str = "synthetic",
) -> bytes:
    height, width, channels = image.shape
    rows = bytes(choices[y % len(choices)] for y in range(height))
    stream = compress(kernels.png_filter(image.tobytes(), height, channels, rows))
    chunks = [
        (b"IHDR", struct.pack(">IIBB3x", width, height, 8, (0, 4, 2, 6)[channels - 1])),
        (b"tEXt", b"Comment\0" + comment.encode()),
        *((b"IDAT", stream[at : at + idat]) for at in range(0, len(stream), idat)),
        (b"IEND", b""),
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunk(*own) for own in chunks)


def png_shapes() -> Made:
    files = {}
    for channels in (1, 2, 3, 4):
        for height, width in (
            (1, 1),
            (1, 23),
            (19, 1),
            (2, 3),
            (9, 14),
            (22, 80),
            (23, 70),
            (24, 60),
        ):
            image = picture(channels + width, height, width, channels)
            files[f"{channels}-{height}x{width}.png"] = png(image, [0 if height > 9 else 4])
    return pack_folder(files)


STREAMS: dict[str, dict[str, Any]] = {
    "fast": {"compress": _zlib(2), "choices": range(5)},
    "lazy": {"compress": _zlib(9), "choices": [5], "idat": 500},
    "filtered": {"compress": _zlib(6, zlib.Z_FILTERED, 9), "choices": [6]},
    "runs": {"compress": _zlib(1, zlib.Z_RLE), "choices": [7]},
    "literals": {"compress": _zlib(1, zlib.Z_HUFFMAN_ONLY)},
    "fixed": {"compress": _zlib(6, zlib.Z_FIXED)},
    "small": {"compress": _zlib(6, memory=2, window=9), "choices": [1]},
    "stored": {"compress": _zlib(0)},
    "flushed": {"compress": _zlib(flush=zlib.Z_SYNC_FLUSH)},
    "foreign": {"compress": _foreign_code},
}


def png_streams() -> Made:
    files = {}
    for seed, (name, way) in enumerate(STREAMS.items()):
        image = picture(seed, 40 + seed, 50, 1)
        # The filter rules disagree on grain, where averaging wins, and on a tie of left and above.
        image[2:10] = np.random.default_rng(seed).integers(100, 108, (8, 50, 1))
        image[10:12], image[10, 0] = 50, 0
        image[22:26] = 0  # a flush in here cuts a match short
        files[f"{name}.png"] = png(image, **way, comment=name)
    return pack_folder(files)


def _npy(array: Image) -> bytes:
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def arrays() -> Made:
    digits = np.stack([picture(seed, 12, 14, 1) for seed in range(40)])
    planes = np.stack([picture(seed, 20, 24, 3).transpose(2, 0, 1) for seed in range(4)])
    return pack_folder(
        {
            "digits.idx": struct.pack(">4I", 0x803, 40, 12, 14) + digits.tobytes(),
            "grey.pgm": b"P5 30 20 255\n" + picture(1, 20, 30, 1).tobytes() + b"trailer",
            "colour.ppm": b"P6\n# a comment\n40 30\n255\n" + picture(2, 30, 40, 3).tobytes(),
            "planar.npy": _npy(np.ascontiguousarray(planes)),
        }
    )


def quick() -> Made:
    sizes = (1, 1), (5, 1), (3, 7), (9, 20), (45, 20), (80, 20), (30, 33)
    return pack_folder(
        {
            f"{channels}-{number}.png": png(picture(number, *size, channels), compress=_zlib(0))
            for channels in (1, 2, 3, 4)
            for number, size in enumerate(sizes[: 9 - channels])
        },
        "fast",
    )


def references() -> Made:
    random = np.random.default_rng(0)
    scenes = [picture(seed, 20, 24, 2) for seed in range(3)]
    for scene in scenes:
        scene[6:] = random.integers(0, 256, scene[6:].shape)
        scene[14:, 8:] = 200
    frames = []
    for _ in range(36):
        scene = scenes[random.integers(3)]
        scene[random.integers(20), random.integers(24)] = random.integers(256)
        frames.append(scene + (random.random(scene.shape) < 0.3) * (scene < 200))
    return pack_folder({"frames.npy": _npy(np.array(frames, np.uint8))})


def bands() -> Made:
    return pack_folder({"tall.pgm": b"P5 100 70 255\n" + picture(3, 70, 100, 1).tobytes()})


def _photo(image: Image, mode: str = "RGB", **options: Any) -> bytes:
    fromarray(image).convert(mode).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


def photos() -> Made:
    random = np.random.default_rng(0)
    thumbnail = _photo(picture(0, 40, 48, 3), quality=90, optimize=True)
    exif, profile = b"Exif\0\0" + thumbnail, random.bytes(400)
    stark = np.asarray(255 * random.integers(0, 2, (16, 16, 3)), np.uint8)
    files = {
        "baseline.jpg": _photo(picture(1, 50, 70, 3), exif=exif, restart_marker_blocks=2),
        "progressive.jpg": _photo(picture(2, 41, 55, 3), progressive=True, restart_marker_rows=2),
        "cmyk.jpg": _photo(picture(3, 24, 30, 3), "CMYK"),
        "cut.jpg": _photo(picture(4, 48, 48, 3), subsampling=1)[:-150],
        "stark.jpg": _photo(stark, quality=100),
    }
    scene = picture(5, 40, 56, 3)
    for number in range(12):
        scene[random.integers(40), :] += 3
        frame = _photo(scene, "L" if number > 3 else "RGB", icc_profile=profile)
        files[f"frame-{number:02}.jpg"] = frame
    return pack_folder(files)


def small_photos() -> Made:
    stark = np.asarray(255 * np.random.default_rng(0).integers(0, 2, (8, 8, 3)), np.uint8)
    files = {
        "colour.jpg": _photo(picture(1, 16, 24, 3), quality=80, subsampling=0),
        "subsampled.jpg": _photo(picture(2, 16, 32, 3), quality=50),
        "cmyk.jpg": _photo(picture(3, 8, 16, 3), "CMYK", quality=30),
        "stark.jpg": _photo(stark, "L", quality=100),
    }
    scene = picture(5, 16, 16, 3)
    for number in range(2):
        scene[5 * number, :] += 9
        files[f"frame-{number}.jpg"] = _photo(scene, quality=50, subsampling=0)
    return pack_folder(files)
