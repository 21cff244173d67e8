"""Codes a block that has no other model by context mixing, unless zstd does better."""

from dsarc import kernels
from dsarc.archive.chunks import blocks
from dsarc.archive.options import PackOptions, Reporter
from dsarc.codecs import bytes as bytes_codec
from dsarc.format.blocks import Block, Codec
from dsarc.format.bytes import build_body
from dsarc.format.limits import MAX_MIXED
from dsarc.media.piece import Buffer
from dsarc.train import bootstrap

_LEAST_BYTES = 128


def code_block(data: Buffer, start: int, options: PackOptions, reporter: Reporter) -> Block:
    return blocks.smaller_block(Codec.BYTES, _body(data), data, start, options, reporter)


def _body(data: Buffer) -> bytes | None:
    if not _LEAST_BYTES <= len(data) <= MAX_MIXED:
        return None
    skips = [int(bootstrap.is_noise(page)) for page in bytes_codec.pages(data)]
    if (model := bootstrap.fit(bytes_codec.gather(data, skips, 0))) is None:
        return None
    try:
        return build_body(bytes_codec.encode(data, skips, model))
    except kernels.KernelError:  # The stream outgrew its room.
        return None
