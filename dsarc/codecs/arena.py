"""Lays images out as the raster kernels want them, and says when each is coded."""

from array import array
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain

from dsarc import kernels
from dsarc.format.columns import require
from dsarc.format.limits import MAX_ARENA
from dsarc.format.raster import Layer, Plane

Size = tuple[int, int]
"""Height and width."""
Buffer = bytes | bytearray | memoryview
KernelArena = tuple[bytearray, int, bytes]
KernelModel = tuple[int, bytes, bytes, bytes, tuple[tuple[int, bytes, bytes], ...]]

_SIDE, _TOP, _BOTTOM = 4, 3, 2
_PACE = 256
_REFERENCE_DELAY = 15


def channel_order(channels: int) -> bytes:
    """Green goes first, since it is the best guide to both red and blue."""
    return bytes([1, 0, 2, 3][:channels] if channels > 2 else range(channels))


def footprint(size: Size) -> int:
    """The bytes that one plane of an image takes, with its margins."""
    return (size[0] + _TOP + _BOTTOM) * (size[1] + 2 * _SIDE)


class Arena:
    """Images as planes with margins. `order` gives the channel that each plane holds."""

    def __init__(self, sizes: Sequence[Size], order: bytes) -> None:
        self.sizes, self.order = sizes, order
        *starts, plane_size = accumulate(map(footprint, sizes), initial=0)
        require(plane_size * len(order) <= MAX_ARENA, "a block's images are over the limit")
        self._origins = [
            start + _TOP * (width + 2 * _SIDE) + _SIDE
            for start, (_, width) in zip(starts, sizes, strict=True)
        ]
        self._planes = bytearray(plane_size * len(order))

    def load(self, pixels: Buffer) -> "Arena":
        kernels.raster_load(self.view(), self.order, pixels)
        return self

    def store(self, pixels: memoryview) -> None:
        kernels.raster_store(self.view(), self.order, pixels)

    def view(self, parents: Sequence[int] = (), count: int | None = None) -> KernelArena:
        """The first `count` images in their own order, for loading and sampling."""
        count = len(self.sizes) if count is None else count
        return self._table(((0, image) for image in range(count)), parents)

    def walked(self, order: Iterable[int], parents: Sequence[int]) -> KernelArena:
        """The images in that order, for a teacher."""
        return self._table(((0, image) for image in order), parents)

    def scheduled(self, parents: Sequence[int]) -> KernelArena:
        """The images in the order in which they begin, for coding."""
        steps = first_steps(self.sizes, parents)
        return self._table(sorted(zip(steps, range(len(steps)), strict=True)), parents)

    def _table(self, starts: Iterable[tuple[int, int]], parents: Sequence[int]) -> KernelArena:
        sizes, origins = self.sizes, [*self._origins, 0]  # parent -1 finds the 0
        parents = parents or [-1] * len(sizes)
        rows = (
            (origins[i], sizes[i][1], sizes[i][0], origins[parents[i]], step) for step, i in starts
        )
        return self._planes, len(self.order), array("i", chain.from_iterable(rows)).tobytes()


def kernel_model(number: int, plane: Plane) -> KernelModel:
    return (
        number,
        array("b", chain.from_iterable(plane.taps)).tobytes(),
        bytes(chain.from_iterable(plane.inputs)),
        array("h", plane.linear).tobytes(),
        kernel_layers(plane.layers),
    )


def kernel_layers(layers: Sequence[Layer]) -> tuple[tuple[int, bytes, bytes], ...]:
    return tuple(
        (layer.shift, array("i", layer.biases).tobytes(), layer.weights) for layer in layers
    )


def first_steps(sizes: Sequence[Size], parents: Sequence[int]) -> list[int]:
    """Images begin at a steady pace of pixels, each after its reference."""
    if max(parents, default=-1) < 0:
        return [pixels // _PACE for pixels in accumulate((h * w for h, w in sizes[:-1]), initial=0)]
    steps, pixels = [0] * len(sizes), 0
    for image in tree_order(sizes, parents):
        earliest = steps[parents[image]] + _REFERENCE_DELAY if parents[image] >= 0 else 0
        steps[image] = max(pixels // _PACE, earliest)
        pixels += sizes[image][0] * sizes[image][1]
    return steps


def tree_order(sizes: Sequence[Size], parents: Sequence[int]) -> list[int]:
    """Depth first, so that each image comes after its reference."""
    children: list[list[int]] = [[] for _ in range(len(sizes) + 1)]
    for image, parent in enumerate(parents):
        require(parent < 0 or sizes[parent] == sizes[image], "a reference has another size")
        children[parent].append(image)
    order, waiting = [], children[-1][::-1]
    while waiting:
        order.append(waiting.pop())
        waiting += reversed(children[order[-1]])
    require(len(order) == len(sizes), "references form a loop")
    return order
