"""From a piece's images and recipe to its bytes: see media.md."""

from collections.abc import Callable

from spec.reference import png
from spec.reference.columns import require
from spec.reference.png import Images


def interleaved(recipe: bytes, images: Images) -> bytes:
    opening = int.from_bytes(recipe[:4], "little")
    end, big_endian, signed = 4 + opening % 2**30, opening >> 30 & 1, opening >> 31
    require(end <= len(recipe), "a recipe is cut short")
    require(images.itemsize == 2 or not (big_endian or signed), "a recipe is for 16-bit samples")
    values = images.astype(int) - 32768 * signed
    written: bytes = values.astype(f"{'<>'[big_endian]}{'ui'[signed]}{images.itemsize}").tobytes()
    return recipe[4:end] + written + recipe[end:]


def planar(recipe: bytes, images: Images) -> bytes:
    return interleaved(recipe, images.transpose(0, 3, 1, 2))


MEDIA: dict[int, Callable[[bytes, Images], bytes]] = {0: interleaved, 1: planar, 2: png.join}
