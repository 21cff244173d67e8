"""Between pixels and the unfiltered rows of each pass: interlacing, byte order and small samples.

A row's *padding* is the bits of its last byte that no sample uses.
"""

from dsarc.media.piece import Buffer, RecipeError
from dsarc.media.png.header import Header, Pass


def unpack(header: Header, passes: list[bytes]) -> tuple[bytes, bytes]:
    """The pixels, and a byte of padding for each row unless all are zero."""
    import numpy as np

    shape, bits, padding = header.shape, header.bits, b""
    image = np.empty(shape[1:4], f"<u{shape.depth}")
    for part, data in zip(header.passes, passes, strict=True):
        rows = np.frombuffer(data, f">u{shape.depth}").reshape(part.height, -1)
        target = image[part.where]
        if bits >= 8:
            target[:] = rows.reshape(target.shape)
            continue
        padding += (rows[:, -1] & _padding_mask(part, bits)).tobytes()
        for place in range(8 // bits):
            columns = target[:, place :: 8 // bits, 0]
            columns[:] = rows[:, : columns.shape[1]] >> (8 - bits * (place + 1)) & (1 << bits) - 1
    return image.tobytes(), padding if any(padding) else b""


def pack(header: Header, pixels: Buffer, padding: bytes) -> list[bytes]:
    import numpy as np

    shape, bits = header.shape, header.bits
    image = np.frombuffer(pixels, f"<u{shape.depth}").reshape(shape[1:4])
    if bits >= 8:
        if padding:
            raise RecipeError("a recipe pads rows that are full")
        return [
            image[part.where].astype(f">u{shape.depth}", copy=False).tobytes()
            for part in header.passes
        ]
    if int(image.max()) >> bits:
        raise RecipeError("a sample has more bits than its recipe allows")
    passes = []
    for part in header.passes:
        rows = np.zeros((part.height, part.row_bytes), np.uint8)
        if padding:
            rows[:, -1], padding = (
                np.frombuffer(padding, np.uint8, part.height),
                padding[part.height :],
            )
            if rows[:, -1].max() > _padding_mask(part, bits):
                raise RecipeError("a row's padding overlaps its samples")
        for place in range(8 // bits):
            columns = image[part.where][:, place :: 8 // bits, 0]
            rows[:, : columns.shape[1]] |= columns << (8 - bits * (place + 1))
        passes.append(rows.tobytes())
    return passes


def _padding_mask(part: Pass, bits: int) -> int:
    return (1 << (8 * part.row_bytes - bits * part.width)) - 1
