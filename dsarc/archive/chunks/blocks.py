"""Makes one block, from bytes or from a codec's body, and checks it."""

from collections.abc import Sequence
from dataclasses import replace

from dsarc.archive.options import Level, PackOptions, Reporter
from dsarc.archive.reading.decoding import Model, decode_block
from dsarc.codecs.arena import Size
from dsarc.codecs.raster import choose_band_rows
from dsarc.errors import DamagedError
from dsarc.format.blocks import Block, Codec, block_digest, build_block, parse_block
from dsarc.format.columns import compress, require
from dsarc.format.pieces import Pieces
from dsarc.media.piece import Buffer, Piece

_PROBE_LEVEL, _FAST_LEVEL, _SLOW_LEVEL = 1, 3, 19
_INCOMPRESSIBLE = 0.995
_MOST_GAIN_OVER_PROBE = 0.65
_SAMPLE_BYTES, _SAMPLE_PARTS = 1 << 15, 4
_SAMPLE_ERROR = 0.92


def general_block(data: Buffer, start: int, level: Level, to_beat: int | None = None) -> Block:
    if level == "fast":
        body = (
            compress(data, _FAST_LEVEL, far=True)
            if to_beat is None
            else compress(data, _PROBE_LEVEL)
        )
    else:
        body = compress(data, _PROBE_LEVEL, far=True)
        if _is_promising(data, len(body), to_beat):
            body = min(body, compress(data, _SLOW_LEVEL, far=True), key=len)
    codec, body = (Codec.ZSTD, body) if len(body) < len(data) else (Codec.STORED, bytes(data))
    return Block(codec, start, len(data), block_digest(data), body)


def smaller_block(
    codec: Codec,
    body: bytes | None,
    data: Buffer,
    start: int,
    options: PackOptions,
    reporter: Reporter,
    model: Model = (),
    model_cost: int = 0,
) -> Block:
    """`body`, unless zstd does better or it fails its check."""
    cost = len(data) if body is None else len(body) + model_cost
    general = general_block(data, start, options.level, None if body is None else cost)
    if body is not None and cost < len(general.body):
        block = Block(codec, start, len(data), general.digest, body)
        try:
            return checked(block, options, model)
        except DamagedError as error:
            reporter.note(f"a modelled block failed its check ({error}), and is kept by zstd")
    return checked(general, options)


def checked(block: Block, options: PackOptions, model: Model = ()) -> Block:
    """Decodes a block from the bytes that will be written for it, as a reader would."""
    if options.verify and block.codec == Codec.STORED:  # There is only its head to decode.
        head = replace(block, body=b"")
        is_whole = parse_block(build_block(head)) == head and len(block.body) == block.size
        require(is_whole, "it decodes to the wrong size")
    elif options.verify:
        decode_block(parse_block(build_block(block)), lambda _: model)
    return block


def image_sizes(pieces: Sequence[Piece]) -> list[Size]:
    return [piece.shape[1:3] for piece in pieces for _ in range(piece.shape.images)]


def joined(parts: Sequence[Buffer]) -> Buffer:
    return parts[0] if len(parts) == 1 else b"".join(parts)


def listed(pieces: Sequence[Piece], parents: Sequence[int], banded: bool = True) -> Pieces:
    media, recipes = [piece.medium for piece in pieces], [piece.recipe for piece in pieces]
    band_rows = choose_band_rows(image_sizes(pieces), pieces[0].shape.channels) if banded else 0
    return Pieces(media, [piece.shape[:3] for piece in pieces], recipes, parents, band_rows)


def _is_promising(data: Buffer, probed: int, to_beat: int | None) -> bool:
    """Whether the slow search may pay, judged by a quick one and by both on a sample."""
    if to_beat is not None and probed * _MOST_GAIN_OVER_PROBE > to_beat:
        return False
    if len(data) < 4 * _SAMPLE_PARTS * _SAMPLE_BYTES or (
        to_beat is None and probed < 0.97 * len(data)
    ):
        return True
    step = len(data) // (_SAMPLE_PARTS if probed < len(data) else 1)  # Noise is alike throughout.
    sample = b"".join(data[at : at + _SAMPLE_BYTES] for at in range(step // 2, len(data), step))
    gain = len(compress(sample, _SLOW_LEVEL)) / len(compress(sample, _PROBE_LEVEL))
    return gain < _INCOMPRESSIBLE if to_beat is None else probed * gain * _SAMPLE_ERROR < to_beat
