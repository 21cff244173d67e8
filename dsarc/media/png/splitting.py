"""Cuts a decoded file into a piece for each frame."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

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
_MOST_GAIN_OF_RUNS = 3


class _Stream(NamedTuple):
    recipe: bytes
    choices: bytes
    is_new: bool


def find_habit(neighbours: Iterable[Decoded]) -> int:
    """Several filter choices may fit a small image. Its recipe takes the one that fits the rest."""
    sample = islice(neighbours, _HABIT_SAMPLE)
    return choices.favourite(choices.fitting_all(png.frames[0].fits) for png in sample)


def split(
    png: Decoded, explained: Iterator[bytes | None], habit: int, only_pixels: bool, hurried: bool
) -> list[Piece]:
    """Takes a deflate recipe from `explained` for each frame.

    A frame that has none stays in a neighbour's recipe as it is. With `only_pixels` its stream
    is replaced instead, and then the pieces' data add up to another file with the same pixels.
    An odd frame is never replaced, which would hide its damage or lose what lies beside its pixels.
    """
    kept = []
    for frame in png.frames:
        how = next(explained)
        stream = _Stream(how, choices.for_rows(frame.fits, habit), is_new=False) if how else None
        if not stream and only_pixels and not frame.is_odd:
            stream = _hurried_stream(frame, habit) if hurried else _new_stream(png, frame)
        if stream:
            kept.append((frame, stream))
    pieces, start, recipe_bytes, data_bytes = [], 0, 0, 0
    for frame, stream in kept:
        end = len(png.data) if frame is kept[-1][0] else frame.run.end
        piece = _piece(png, frame, stream, start, end)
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


def _new_stream(png: Decoded, frame: Frame) -> _Stream | None:
    """Its filters change, so another decoder must find the same pixels."""
    if not second_decoder.agrees(png.data, frame):
        return None
    return _Stream(deflate.PLAIN_ZLIB, choices.for_new_stream(frame.fits), is_new=True)


def _hurried_stream(frame: Frame, habit: int) -> _Stream | None:
    """It inflates to the same bytes, so no decoder can tell it from the old one."""
    own = choices.for_rows(frame.fits, habit)
    if rows.refilter(frame.run.header, frame.pixels, own, frame.padding) != frame.plain:
        return None
    has_repeats = len(frame.stream) * _MOST_GAIN_OF_RUNS < len(frame.plain)
    return _Stream(deflate.PLAIN_ZLIB if has_repeats else deflate.HURRIED_ZLIB, own, is_new=True)


def _piece(png: Decoded, frame: Frame, stream: _Stream, start: int, end: int) -> Piece:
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
        stream.choices,
        frame.padding,
        frame.plain[header.plain_size :],
        frame.tail,
        stream.recipe,
    )
    built = recipe.build(how._replace(sizes=_new_sizes(how, frame)) if stream.is_new else how)
    joined = join(built, header.shape, pixels) if stream.is_new else data[start:end]
    return Piece(joined, Medium.PNG, built, header.shape, pixels)


def _new_sizes(how: Recipe, frame: Frame) -> bytes:
    """Later chunks are numbered, so a frame must keep as many fdAT chunks as it had."""
    count = len(frame.run.parts)
    if not how.sequence or count == 1:
        return chunks.ONE_CHUNK
    plain = rows.refilter(frame.run.header, frame.pixels, how.choices, how.padding)
    each, spare = divmod(len(deflate.rebuild_zlib(how.deflate, plain)), count)
    return chunks.list_sizes([each] * (count - 1) + [each + spare])
