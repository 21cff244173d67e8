"""The order in which files are gathered into chunks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, compress, groupby
from typing import TYPE_CHECKING

from dsarc.archive.chunks import intake
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.packing import chunker
from dsarc.fs.source import Source, SourceReader
from dsarc.media.glance import split_size

if TYPE_CHECKING:
    from dsarc.archive.packing.lots import Looks

Looker = Callable[[Iterable[list[Source]]], Iterable["Looks"]]
"""Looks at each batch of files, in order."""

_SAMPLED = 16
_NEARLY = 0.8


def arrange(
    files: Iterable[Source], options: PackOptions, look: Looker, reporter: Reporter
) -> tuple[list[list[Source]], list[Source]]:
    """The lots of near-duplicates, and the other files by type and path, but for graphics,
    which follow their first near-duplicate.

    Images are read a first time for this only if they seem to be too many for one chunk.
    """
    ordered = intake.by_type(files)
    if not options.reorder or options.level == "fast" or len(ordered) < 3:
        return [], ordered
    types = [[*own] for _, own in groupby(ordered, intake.ending)]
    weights = [*map(_image_weight, types)]
    if sum(weights) < _NEARLY * chunker.CHUNK_BYTES:
        return [], ordered
    from dsarc.archive.packing import lots  # Late, since it needs NumPy.

    images = [source for own in compress(types, weights) for source in own]
    moves = lots.choose(_looks(images, look, reporter))
    reporter.begin(sum(source.member.size for source in ordered))
    followers = {images[leader].member.path: own for leader, own in moves.followers.items()}
    moved = {images[number].member.path for number in chain(*moves.lots, *followers.values())}
    rest = []
    for source in ordered:
        if (path := source.member.path) not in moved:
            rest += [source, *(images[number] for number in followers.get(path, ()))]
    return [[images[number] for number in lot] for lot in moves.lots], rest


def look_at(batch: Iterable[Source | bytes | None]) -> "Looks":
    """A file that cannot be read is passed over, and is reported when it is packed."""
    from dsarc.archive.packing import lots

    return lots.looks([intake.read_whole(f)[0] if isinstance(f, Source) else f for f in batch])


def _looks(images: Sequence[Source], look: Looker, reporter: Reporter) -> Iterator["Looks"]:
    reporter.begin(sum(source.member.size for source in images))
    done = 0
    for looks in look(intake.batches(images, lambda source: source.member.size)):
        reporter.advance(sum(source.member.size for source in images[done : done + len(looks)]))
        done += len(looks)
        yield looks


def _image_weight(files: Sequence[Source]) -> float:
    """That of the images among files of one type, judged by the heads of a few."""
    sample, weight = files[:: len(files) // _SAMPLED + 1], 0
    for source in sample:
        with suppress(OSError), SourceReader(source) as reader:
            if found := split_size(reader.read_at, source.member.size):
                weight += chunker.weight_of(source.member.size, *found)
    return weight * len(files) / len(sample)
