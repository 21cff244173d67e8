"""What the bodies of the raster and graphics codecs share: their images, shapes and recipes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dsarc.format import schemas
from dsarc.format.columns import (
    Fields,
    pack_column,
    pack_strings,
    require,
    unpack_column,
    unpack_strings,
)
from dsarc.format.limits import MAX_BANDS, MAX_IMAGES, MAX_SIDE


@dataclass(frozen=True, slots=True)
class Pieces:
    media: Sequence[int]
    shapes: Sequence[tuple[int, int, int]]
    """Each piece's count, height and width."""
    recipes: Sequence[bytes]
    parents: Sequence[int]
    """Each image's reference, or -1."""
    band_rows: int

    @property
    def sizes(self) -> list[tuple[int, int]]:
        """Each image's height and width."""
        return [(height, width) for count, height, width in self.shapes for _ in range(count)]


def pieces_fields(body: Pieces) -> Fields:
    counts, heights, widths = zip(*body.shapes, strict=True)
    forms = [
        pack_column([parent + 1 for parent in body.parents]),
        pack_column([0 if parent < 0 else i - parent for i, parent in enumerate(body.parents)]),
    ]
    relative = len(schemas.Column.build(forms[1])) < len(schemas.Column.build(forms[0]))
    return {
        "piece_count": len(body.media),
        "media": pack_column(body.media),
        "counts": pack_column(counts),
        "heights": pack_column(heights),
        "widths": pack_column(widths),
        "recipes": pack_strings(body.recipes),
        "parents": forms[relative],
        "relative": int(relative),
        "band_rows": body.band_rows,
    }


def parse_pieces(fields: Any) -> Pieces:
    pieces = fields.piece_count
    require(1 <= pieces <= MAX_IMAGES, "a block has too many pieces, or none")
    counts, heights, widths = (
        unpack_column(fields[n], pieces) for n in ("counts", "heights", "widths")
    )
    images = sum(counts)
    require(min(counts) >= 1 and images <= MAX_IMAGES, "a block has too many images, or none")
    require(
        1 <= min(heights + widths) <= max(heights + widths) <= MAX_SIDE,
        "an image is over the limit",
    )
    rows = fields.band_rows
    require(not rows or heights[0] <= rows * MAX_BANDS, "an image's bands are over the limit")
    stated = unpack_column(fields.parents, images)
    if fields.relative:
        stated = [i - back + 1 if back else 0 for i, back in enumerate(stated)]
    require(0 <= min(stated) <= max(stated) <= images, "a reference lies outside its block")
    return Pieces(
        unpack_column(fields.media, pieces),
        [*zip(counts, heights, widths, strict=True)],
        unpack_strings(fields.recipes, pieces),
        [number - 1 for number in stated],
        rows,
    )
