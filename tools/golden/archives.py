"""The golden archives: how each is made, and what it is there to show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dsarc.members import Kind
from dsarc.train.design import Effort
from tools.golden import (
    cells,
    deep,
    drawings,
    images,
    matchers,
    members,
    sequences,
    tables,
    wrapped,
)
from tools.golden.packing import Made

FOLDER = Path(__file__).parents[2] / "spec" / "golden"


@dataclass(frozen=True)
class Golden:
    make: Callable[[], Made]
    features: set[str]
    """What the archive is there to show. Small inputs easily fall back to something plainer."""
    patches: dict[str, object] = field(default_factory=dict)
    """Constants of the encoder, changed so that small inputs are treated like large ones."""


def _each(prefix: str, numbers: Sequence[int]) -> set[str]:
    return {f"{prefix} {number}" for number in numbers}


def _shortcuts(*names: str) -> set[str]:
    return {f"{name} {end}" for name in names for end in ("taken", "refused")}


_RASTER: dict[str, object] = {"dsarc.archive.chunks.graphics_chunk._WORTH_A_NET": 1}
_STREAMED: dict[str, object] = {
    f"dsarc.archive.{module}.LARGE_FILE": 30_000 for module in ("chunks.intake", "packing.chunker")
}

GOLDENS = {
    "members": Golden(
        members.members,
        {kind.name.lower() for kind in Kind}
        | {"codec 0", "codec 1", "duplicates"}
        | {f"record {kind}" for kind in "NBIEc"}
        | _each("fingerprint", (0, 2, 32)),
    ),
    "generations": Golden(
        members.generations,
        {"record s", "record p", "summary in parts", "summary of a summary", "summary removes"}
        | _each("complete", (0, 1)),
        {
            "dsarc.archive.writing.merging._FEWEST_STRETCHES": 3,
            "dsarc.archive.writing.merging._GROWTH": 2,
        }
        | {"dsarc.format.names._MEMBERS_A_RECORD": 4},
    ),
    "large-file": Golden(members.large_file, {"record k", "record p"}, _STREAMED),
    "options": Golden(members.options, {"record o", "permuted"}, _STREAMED),
    "linked-nodes": Golden(
        members.linked_nodes,
        {f"linked {kind}" for kind in ("symlink", "fifo", "character_device", "block_device")},
    ),
    "png-shapes": Golden(
        images.png_shapes,
        {f"PNG of {channels} channels" for channels in (1, 2, 3, 4)}
        | {"narrow", "low", "flat", "no metadata", "hidden layers 0"},
        _RASTER,
    ),
    "png-streams": Golden(
        images.png_streams,
        {*images.STREAMS, "several IDATs", "hidden layers 1"} | _each("filter choice", range(8)),
        _RASTER,
    ),
    "png-kinds": Golden(
        drawings.png_kinds,
        {"codec 6", "medium 2"}
        | {"palette", "sequence", "wrong_crcs", "padding", "surplus", "tail", "no_adler"}
        | {
            f"PNG type {colour_type}, {bits} bits, interlace {interlace}"
            for colour_type, bits in drawings.PNG_KINDS
            for interlace in (0, 1)
        },
    ),
    "arrays": Golden(
        images.arrays, {"codec 2", "record M", "medium 0", "medium 1", "pnm", "npy", "idx"}, _RASTER
    ),
    "quick": Golden(
        images.quick, {"codec 11", "narrow", "low"} | _each("quick planes", (1, 2, 3, 4)), _RASTER
    ),
    "references": Golden(images.references, {"references", "flat"}, _RASTER),
    "bands": Golden(
        images.bands,
        {"bands", "hidden layers 2"},
        _RASTER
        | {"dsarc.codecs.raster._BAND_SAMPLES": 3000, "dsarc.train.design._NETS": ((0, (16, 16)),)},
    ),
    "copies": Golden(
        drawings.copies,
        {f"copies of {channels} x {bits} bits" for channels in (1, 2, 3, 4) for bits in (8, 16)}
        | {"levels", "references", "bands", "narrow", "low"}
        | _shortcuts("likely copies", "likely echo"),
    ),
    "terrain": Golden(
        drawings.terrain,
        {"terrain of 1 x 8 bits", "terrain of 1 x 16 bits"}
        | {"levels", "references", "bands", "narrow", "low"}
        | _shortcuts("likely terrain", "unlikely terrain"),
    ),
    "deep": Golden(
        deep.deep_images,
        {"codec 9", "references", "bands", "levels"} | _each("deep parts", (0, 4, 5, 7)),
    ),
    "taught": Golden(
        deep.taught_images,
        {"codec 10"},
        _RASTER | {"dsarc.archive.chunks.modelled.ModelledCoder.code": deep.always_modelled},
    ),
    "nested": Golden(
        wrapped.nested,
        {"codec 7", "depth 2", "inner codec 2", "inner codec 6"}
        | _each("coding", (0, 1, 3, 4))
        | _each("wrapper", range(5)),
        _RASTER,
    ),
    "strips": Golden(wrapped.strips, {"coding 2"}),
    "matchers": Golden(matchers.matchers, _each("deflate encoder", range(9))),
    "jpeg": Golden(
        images.photos,
        {"codec 3", "subsampled", "restarts", "thumbnail", "refining", "cut"}
        | {"photo references", "escapes", "dictionary"}
        | _each("components", (1, 3, 4)),
        {
            "dsarc.archive.chunks.jpeg_chunk._BLOCK_BYTES": 18_000,
            "dsarc.archive.chunks.jpeg_chunk._BLOCK_BYTES_WITH_REFERENCES": 18_000,
        },
    ),
    "jpeg-thorough": Golden(
        images.small_photos,
        {"thorough", "subsampled", "photo references"} | _each("components", (1, 3, 4)),
        {
            "dsarc.archive.chunks.jpeg_chunk._EFFORTS": {
                "default": Effort((16,), 1, 1 << 17, 1 << 17, True)
            },
            "dsarc.archive.chunks.jpeg_chunk._THOROUGH_FROM": 0,
            "dsarc.archive.chunks.jpeg_chunk._BLOCK_BYTES": 5_000,
        },
    ),
    "tables": Golden(tables.files, {"codec 4", "unaligned", "encoding 0", "encoding 1"}),
    "columnar": Golden(
        tables.columnar, {"codec 12", "planes 8", "encoding 1"} | _each("series way", range(3))
    ),
    "table-forms": Golden(
        cells.every_form,
        {"absent", "groups", "decades"}
        | _each("number flags", (0, 1, 2, 6, 10, 11))
        | _each("time field", range(13))
        | _each("binary flags", (0, 1, 2, 4, 5, 12, 13)),
    ),
    "table-plans": Golden(
        tables.plans,
        {"levels", "base", "guess", "raw", "magnitude", "shifted", "step"}
        | {"topic", "flags", "sorted", "unaligned", "encoding 2"}
        | _each("term", range(8))
        | _each("view", (0, 64, 65, 66))
        | _each("source", range(3))
        | _each("curves", range(3))
        | _each("contexts", (0, 8))
        | _each("hints", range(3)),
    ),
    "bytes": Golden(
        sequences.sequences,
        {"codec 8", "stride", "skipped"}
        | _each("rank width", (1, 2, 4, 8))
        | _each("parity", (0, 1)),
    ),
    "lists": Golden(
        tables.sorted_lists,
        {"codec 5", "signed", "unsigned"}
        | _each("runs of", range(3))
        | _each("encoding", (0, 3, 4)),
    ),
}
