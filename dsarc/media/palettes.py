"""Renumbers a palette's colours from dark to light, so that like colours have like numbers."""

from collections.abc import Sequence


def by_lightness(colours: Sequence[Sequence[int]]) -> tuple[bytes, bytes]:
    """Tables for `bytes.translate`: from an index to its rank, and back.

    Each of up to 256 colours is red, green and blue. Indices past them keep their numbers.
    """
    light = [2 * red + 5 * green + blue for red, green, blue in colours]
    back = bytes([*sorted(range(len(light)), key=light.__getitem__), *range(len(light), 256)])
    return bytes.maketrans(back, bytes(range(256))), back
