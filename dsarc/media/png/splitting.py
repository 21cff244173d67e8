"""Cuts a decoded file into a piece for each frame."""

from collections.abc import Iterable, Iterator
from itertools import islice

from dsarc.media import deflate
from dsarc.media.piece import Medium, Piece
from dsarc.media.png import choices, chunks, recipe, rows, second_decoder
from dsarc.media.png.frames import Decoded, Frame, decode
from dsarc.media.png.header import HEAD_SIZE, MAX_BYTES
from dsarc.media.png.joining import join
from dsarc.media.png.recipe import Recipe

_MAX_RECIPES = 1 << 22
"""Of all the pieces of a file."""
_HABIT_SAMPLE = 32


def find_habit(neighbours: Iterable[Decoded]) -> int:
    """Several filter choices may fit a small image. Its recipe takes the one that fits the rest."""
    sample = islice(neighbours, _HABIT_SAMPLE)
    return choices.favourite(choices.fitting_all(png.frames[0].fits) for png in sample)


def split(
    png: Decoded, explained: Iterator[bytes | None], habit: int, only_pixels: bool
) -> list[Piece]:
    """Takes a deflate recipe from `explained` for each frame.

    A frame that has none stays in a neighbour's recipe as it is. With `only_pixels` its stream
    is replaced instead, and then the pieces' data add up to another file with the same pixels.
    """
    kept = []
    for frame in png.frames:
        how = next(explained)
        if how or (only_pixels and _may_replace(png, frame)):
            kept.append((frame, how))
    pieces, start, recipe_bytes, data_bytes = [], 0, 0, 0
    for frame, how in kept:
        end = len(png.data) if frame is kept[-1][0] else frame.run.end
        piece = _piece(png, frame, how, habit, start, end)
        pieces.append(piece)
        start = end
        recipe_bytes += len(piece.recipe)
        data_bytes += len(piece.data)
    return pieces if recipe_bytes <= _MAX_RECIPES and data_bytes <= MAX_BYTES else []


def is_sound(data: bytes) -> bool:
    """Whether it can be split, if only its streams can be explained."""
    png = decode(data)
    if not png or len(data) > MAX_BYTES:
        return False
    return len(data) - sum(f.run.end - f.run.start for f in png.frames) <= _MAX_RECIPES


def _may_replace(png: Decoded, frame: Frame) -> bool:
    """A new stream would hide the signs of damage, or lose what was put beside the pixels."""
    return not frame.is_odd and second_decoder.agrees(png.data, frame)


def _piece(
    png: Decoded, frame: Frame, explained: bytes | None, habit: int, start: int, end: int
) -> Piece:
    (data, (palette_start, colours), _), run = png, frame.run
    header, pixels, at, lead = run.header, frame.pixels, start, b""
    flags = recipe.INTERLACED * header.interlaced | recipe.OMITS_ADLER * frame.omits_adler
    if not start and data.startswith(header.head):
        flags, at = flags | recipe.WRITES_HEAD, HEAD_SIZE
    if colours:
        pixels = pixels.translate(rows.ranks(colours, header.bits)[0])
        if not start:
            flags, lead = flags | recipe.WRITES_PALETTE, data[at:palette_start]
            at = palette_start + chunks.FRAMING + len(colours)
    several = len(run.parts) > 1
    how = Recipe(
        header.bits,
        header.colour_type,
        flags,
        lead,
        colours,
        data[at : run.start],
        data[run.end : end],
        run.sequence,
        chunks.list_sizes([*map(len, run.parts)]) if several else chunks.ONE_CHUNK,
        run.wrong_crcs,
        choices.for_rows(frame.fits, habit) if explained else choices.for_new_stream(frame.fits),
        frame.padding,
        frame.plain[header.plain_size :],
        frame.tail,
        explained or deflate.PLAIN_ZLIB,
    )
    built = recipe.build(how if explained else how._replace(sizes=_new_sizes(how, frame)))
    joined = data[start:end] if explained else join(built, header.shape, pixels)
    return Piece(joined, Medium.PNG, built, header.shape, pixels)


def _new_sizes(how: Recipe, frame: Frame) -> bytes:
    """Later chunks are numbered, so a frame must keep as many fdAT chunks as it had."""
    count = len(frame.run.parts)
    if not how.sequence or count == 1:
        return chunks.ONE_CHUNK
    plain = rows.refilter(frame.run.header, frame.pixels, how.choices, how.padding)
    each, spare = divmod(len(deflate.rebuild_zlib(how.deflate, plain)), count)
    return chunks.list_sizes([each] * (count - 1) + [each + spare])
