"""Between a frame's filtered rows and its pixels."""

from dsarc import kernels
from dsarc.media import palettes
from dsarc.media.piece import Buffer, RecipeError
from dsarc.media.png import packing
from dsarc.media.png.header import Header


def unfilter(header: Header, plain: bytes) -> tuple[bytes, bytes, bytes]:
    """The pixels, the rows' fits, and their padding bits."""
    shape = header.shape
    step = shape.channels * shape.depth
    if header.bits == 8 and not header.interlaced:
        pixels, fits = kernels.png_unfilter(plain, shape.height, step)
        return pixels, fits, b""
    at, passes, fits = 0, [], b""
    for part in header.passes:
        end = at + part.height * (part.row_bytes + 1)
        rows, own = kernels.png_unfilter(plain[at:end], part.height, step)
        passes.append(rows)
        at, fits = end, fits + own
    pixels, padding = packing.unpack(header, passes)
    return pixels, fits, padding


def refilter(header: Header, pixels: Buffer, choices: bytes, padding: bytes) -> bytes:
    if header.bits == 8 and not header.interlaced and not padding:
        return kernels.png_filter(pixels, header.shape.height, header.shape.channels, choices)
    rows = sum(part.height for part in header.passes)
    if len(choices) not in (1, rows) or len(padding) not in (0, rows):
        raise RecipeError("a recipe is for another number of rows")
    return _filter_passes(header, packing.pack(header, pixels, padding), choices)


def ranks(colours: bytes, bits: int) -> tuple[bytes, bytes]:
    """From an index to its rank, and back. Colours that no index can reach are left out."""
    usable = colours[: 3 << bits]
    return palettes.by_lightness([usable[at : at + 3] for at in range(0, len(usable), 3)])


def _filter_passes(header: Header, passes: list[bytes], choices: bytes) -> bytes:
    step, row, out = header.shape.channels * header.shape.depth, 0, []
    for part, rows in zip(header.passes, passes, strict=True):
        own = choices if len(choices) == 1 else choices[row : row + part.height]
        out.append(kernels.png_filter(rows, part.height, step, own))
        row += part.height
    return b"".join(out)
