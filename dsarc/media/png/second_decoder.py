"""Before a file's own bytes are given up, Pillow must find the same samples in them."""

import io
import warnings

from dsarc.media.png.frames import Frame

_BYTE_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}


def agrees(data: bytes, frame: Frame) -> bool:
    from PIL import PngImagePlugin

    shape = frame.run.header.shape
    try:
        with warnings.catch_warnings(action="ignore"):
            size = PngImagePlugin.PngImageFile(io.BytesIO(data)).size
            fits = bool(frame.run.sequence) or size == (shape.width, shape.height)
            return fits and _samples(frame) == frame.pixels
    except Exception:  # Pillow raises many kinds on a file that it does not accept
        return False


def _samples(frame: Frame) -> bytes | bytearray:
    """An opened file would be scaled, cut to 8 bits or composited, so the stream is given alone."""
    from PIL import Image

    header = frame.run.header
    shape = header.shape

    def read(mode: str, raw_mode: str) -> bytes:
        size, options = (shape.width, shape.height), (raw_mode, int(header.interlaced))
        return Image.frombytes(mode, size, frame.stream, "zip", *options).tobytes()

    if header.bits < 8:
        return read("P", f"P;{header.bits}")
    if mode := _BYTE_MODES.get(shape.channels * shape.depth):
        whole = read(mode, mode)
        if shape.depth == 1:
            return whole
        high, low = whole[::2], whole[1::2]
    else:  # each of these modes keeps one byte of a sample
        mode = _BYTE_MODES[shape.channels]
        high, low = read(mode, f"{mode};16B"), read(mode, f"{mode};16L")
    samples = bytearray(shape.image_bytes)
    samples[::2], samples[1::2] = low, high
    return samples
