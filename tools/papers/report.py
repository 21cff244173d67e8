"""Measures each configuration and dsarc, as the lines of a Markdown table."""

from collections.abc import Iterator, Sequence
from functools import cache

from tools.papers.configuration import Configuration
from tools.papers.images import Indices, Samples
from tools.papers.order import arrange
from tools.papers.packing import packed_size
from tools.papers.pipeline import round_trip
from tools.papers.published import table_for

_COLUMNS = ("Coded by", "Bytes", "After Huffman", "Paper", "Final", "Paper")


def report(
    images: Samples, configurations: Sequence[Configuration], level: str | None, seed: int
) -> Iterator[str]:
    """Gives each line as soon as it is measured. With no `level`, dsarc is left out."""
    count, height, width, channels = images.shape
    table = table_for(channels)
    published = table.sizes if images.shape[1:] == table.shape else {}

    @cache
    def arranged(order: str) -> Indices:
        return arrange(images, order, seed)

    yield f"{count:,} images of {height} x {width} x {channels}."
    yield "The last four columns are bytes an image."
    if published:
        yield f"The paper's figures are for {table.count:,} images of {table.name}."
    yield ""
    yield _line(*_COLUMNS)
    yield _line("---", *["--:"] * (len(_COLUMNS) - 1))
    for configuration in configurations:
        sizes = round_trip(images[arranged(configuration.order)], configuration, seed)
        huffman, xz = (f"{size / count:,.1f}" for size in sizes)
        theirs = [f"{size / table.count:,.1f}" for size in published.get(configuration, ())]
        their_huffman, their_xz = theirs or ("", "")
        yield _line(str(configuration), f"{sizes.xz:,}", huffman, their_huffman, xz, their_xz)
    if level:
        size = packed_size(images, level)
        yield _line(f"dsarc {level}", f"{size:,}", "", "", f"{size / count:,.1f}", "")


def _line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"
