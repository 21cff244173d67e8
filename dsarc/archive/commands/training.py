"""`train`: a model file, with a model for each kind of content in a sample of the inputs."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from dsarc.archive.chunks import graphics_chunk
from dsarc.archive.chunks.intake import Content
from dsarc.archive.chunks.jpeg_chunk import JpegCoder
from dsarc.archive.chunks.raster_chunk import RasterCoder
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.packing import inputs
from dsarc.archive.packing.inputs import PathName
from dsarc.archive.packing.sampling import sample
from dsarc.archive.storage import replacing
from dsarc.archive.workers import Workers
from dsarc.errors import DsarcError, shown
from dsarc.format.model_file import build_model_file

_KINDS = ("JPEG", "grey", "grey with alpha", "RGB", "RGBA")
_ENOUGH_TO_JUDGE = 600_000
"""Samples. `pack` gives fewer to graphics whatever they show, but a model is for more to come."""


@dataclass(frozen=True, slots=True)
class Training:
    kinds: list[str]
    sampled: int
    """The bytes that the models were fitted to."""
    written: int


def train(
    paths: Sequence[PathName],
    target: str,
    options: PackOptions,
    reporter: Reporter,
    *,
    listed: Sequence[PathName] = (),
    force: bool = False,
) -> Training:
    if os.path.isdir(target):
        raise DsarcError(f"{shown(target)} is a folder. Give -o the name of the model to write.")
    if os.path.lexists(target) and not force:
        raise DsarcError(f"{shown(target)} already exists. Use --force to replace it.")
    with ExitStack() as files:
        workers = files.enter_context(Workers(options.threads))
        sources = inputs.gather(paths, listed, options, reporter, target, files)
        sink = files.enter_context(replacing.new_archive(target, force, reporter))
        found = {
            kind: suited
            for kind, contents in sample(sources, options, workers, reporter).items()
            if (suited := _for_a_net(contents) if kind else contents)
        }
        if not found:
            raise DsarcError(
                f"{shown(target)} was not written: the inputs hold nothing to train on. "
                "Nets are for JPEGs, and for 8-bit images that are not graphics."
            )
        sampled = sum(len(content.data) for contents in found.values() for content in contents)
        reporter.begin(sampled)
        jpeg, raster = (
            coder(options, workers, reporter, None) for coder in (JpegCoder, RasterCoder)
        )
        data = build_model_file([(raster if k else jpeg).train(own) for k, own in found.items()])
        sink.write(data)
        sink.sync()
    return Training([_KINDS[kind] for kind in found], sampled, len(data))


def _for_a_net(contents: list[Content]) -> list[Content]:
    files = [content.pieces for content in contents]
    if sum(piece.shape.total_bytes for own in files for piece in own) < _ENOUGH_TO_JUDGE:
        return contents
    drawn = graphics_chunk.are_drawn(files)
    return [content for content, is_drawn in zip(contents, drawn, strict=True) if not is_drawn]
