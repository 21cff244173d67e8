"""Between bare pixels and the order and form in which a file holds their samples."""

from typing import TYPE_CHECKING, Any, NamedTuple

from dsarc.media.piece import Buffer, RecipeError, Shape

if TYPE_CHECKING:
    from numpy.typing import NDArray

BIG_ENDIAN, SIGNED, DIFFERENCED, PLANAR, BLUE_FIRST = (1 << bit for bit in range(5))
BITS = (1, 2, 4, 8, 16)
_ALL_FLAGS = 31
_MOST_CHANNELS = 4


class Layout(NamedTuple):
    bits: int
    images: int
    height: int
    width: int
    channels: int
    tile_height: int
    tile_width: int
    flags: int
    palette: bytes = b""
    """The file's index for each rank."""

    @property
    def shape(self) -> Shape:
        """With too many channels for an image, each is an image of its own."""
        depth = 2 if self.bits == 16 else 1
        if self.channels > _MOST_CHANNELS:
            return Shape(self.images * self.channels, self.height, self.width, 1, depth)
        return Shape(self.images, self.height, self.width, self.channels, depth)


def to_pixels(layout: Layout, plain: Buffer) -> bytes:
    import numpy as np

    samples = np.frombuffer(plain, _file_type(layout))
    if layout.bits < 8:
        samples = samples[:, None] >> _shifts(layout) & (1 << layout.bits) - 1
    sides, in_file, in_part = _axes(layout)
    samples = samples.reshape([sides[axis] for axis in in_file])
    samples = samples.astype(f"<u{layout.shape.depth}", copy=False)
    if layout.flags & DIFFERENCED:
        samples = samples.cumsum(in_file.index("x"), samples.dtype)
    samples = _flipped(layout, samples, in_file.index("c"))
    pixels = samples.transpose([in_file.index(axis) for axis in in_part]).tobytes()
    if layout.palette:
        return pixels.translate(bytes.maketrans(layout.palette, bytes(range(len(layout.palette)))))
    return pixels


def from_pixels(layout: Layout, pixels: Buffer) -> bytes:
    import numpy as np

    _check(layout, len(pixels))
    if layout.palette:
        pixels = bytes(pixels).translate(layout.palette + bytes(range(len(layout.palette), 256)))
    sides, in_file, in_part = _axes(layout)
    samples = np.frombuffer(pixels, f"<u{layout.shape.depth}")
    samples = samples.reshape([sides[axis] for axis in in_part])
    samples = samples.transpose([in_part.index(axis) for axis in in_file])
    samples = _flipped(layout, samples, in_file.index("c"))
    if layout.flags & DIFFERENCED:
        samples = np.diff(samples, axis=in_file.index("x"), prepend=samples.dtype.type(0))
    if layout.bits < 8:
        groups = samples.reshape(-1, 8 // layout.bits) & (1 << layout.bits) - 1
        samples = np.bitwise_or.reduce(groups << _shifts(layout), axis=1)
    return samples.astype(_file_type(layout), copy=False).tobytes()


def _check(layout: Layout, size: int) -> None:
    if not (
        layout.bits in BITS
        and 0 < layout.shape.total_bytes == size
        and layout.tile_height > 0 == layout.height % layout.tile_height
        and layout.tile_width > 0 == layout.width % layout.tile_width
        and layout.tile_width * layout.bits % 8 == 0
        and layout.flags <= _ALL_FLAGS
        and (layout.channels in (3, 4) or not layout.flags & BLUE_FIRST)
        and len(layout.palette) <= (0 if layout.bits == 16 else 256)
    ):
        raise RecipeError("a layout is malformed, or does not fit its part")


def _axes(layout: Layout) -> tuple[dict[str, int], str, str]:
    """Their lengths, their order in the file, and in the part. `Y` and `X` count tiles."""
    sides = {
        "i": layout.images,
        "Y": layout.height // layout.tile_height,
        "y": layout.tile_height,
        "X": layout.width // layout.tile_width,
        "x": layout.tile_width,
        "c": layout.channels,
    }
    in_file = "icYXyx" if layout.flags & PLANAR else "iYXyxc"
    return sides, in_file, "icYyXx" if layout.channels > _MOST_CHANNELS else "iYyXxc"


def _flipped(layout: Layout, samples: "NDArray[Any]", channel_axis: int) -> "NDArray[Any]":
    """Its own inverse."""
    if layout.flags & SIGNED:
        samples = samples ^ samples.dtype.type(1 << layout.bits - 1)
    if layout.flags & BLUE_FIRST:
        samples = samples.take([2, 1, 0, 3][: layout.channels], channel_axis)
    return samples


def _file_type(layout: Layout) -> str:
    return f"{'>' if layout.flags & BIG_ENDIAN else '<'}u{layout.shape.depth}"


def _shifts(layout: Layout) -> "NDArray[Any]":
    import numpy as np

    return np.array(range(8 - layout.bits, -1, -layout.bits), np.uint8)
