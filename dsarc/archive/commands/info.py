"""`info`: what an archive holds and where its bytes go, from its names and index alone."""

from collections import Counter
from dataclasses import dataclass

from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.workers import Workers
from dsarc.format.blocks import Codec
from dsarc.format.records import Record
from dsarc.members import Kind, Reason

_CONTENT_KINDS: dict[int, str] = {
    Codec.RASTER: "images",
    Codec.GRAPHICS: "graphics",
    Codec.NESTED: "containers",
    Codec.DEEP: "images",
    Codec.TAUGHT: "images",
    Codec.QUICK: "images",
    Codec.JPEG: "jpeg",
    Codec.TABLE: "tables",
    Codec.COLUMNAR: "tables",
    Codec.LISTS: "lists",
    Codec.BYTES: "bytes",
    Codec.ZSTD: "zstd",
    Codec.STORED: "stored",
}
_RECORD_KINDS: dict[bytes, str] = {
    Record.NAMES: "names",
    Record.SUMMARY: "names",
    Record.MODEL: "models",
    Record.COPY: "spare copies",
    Record.PARITY: "parity",
}


_REASONS: dict[int, str] = {
    Reason.SPLIT: "images that zstd codes smaller than a model would",
    Reason.TABLE: "tables or lists that are tiny, or that zstd codes smaller",
    Reason.WRAPPER: "containers, TIFFs or BMPs that are broken, past a limit, or gain nothing",
    Reason.PNG_ENCODER: "PNGs whose deflate data is too odd to rebuild (--pixels models most)",
    Reason.PNG_BROKEN: "PNGs that are broken or too large",
    Reason.JPEG_ARITHMETIC: "JPEGs with arithmetic coding",
    Reason.JPEG_KIND: "JPEGs that are 12-bit, lossless or hierarchical",
    Reason.JPEG_BROKEN: "JPEGs that are broken or too large",
}
_NO_MODEL = "files of a type that has no model"


@dataclass(frozen=True, slots=True)
class Share:
    kind: str
    files: int
    size: int
    packed: int


@dataclass(frozen=True, slots=True)
class Info:
    files: int
    folders: int
    others: int
    size: int
    packed: int
    generations: int
    digest: str
    shares: list[Share]
    not_modelled: dict[str, int]
    """How many files, by the reason."""


def describe(catalog: Catalog) -> Info:
    files, sizes, packed = Counter[str](), Counter[str](), Counter[str]()
    contents, seen = Contents(catalog, Workers(1)), set()
    members, reasons = catalog.members.values(), Counter[str]()
    for member in members:
        if member.has_content:
            numbers = contents.blocks_of(member)
            kind = _content_kind(catalog.blocks[numbers[0]].codec) if numbers else "empty"
            kind = (
                "lost"
                if numbers is None
                else "duplicates"
                if numbers and member.offset in seen
                else kind
            )
            seen.add(member.offset if numbers else -1)
            if kind in (_CONTENT_KINDS[Codec.ZSTD], _CONTENT_KINDS[Codec.STORED]):
                reasons[_REASONS.get(member.reason, _NO_MODEL)] += 1
            files[kind] += 1
            sizes[kind] += member.size
    for entry in catalog.entries:
        kind = (
            _content_kind(entry.codec)
            if entry.kind == Record.BLOCK
            else _RECORD_KINDS.get(entry.kind, "")
        )
        packed[kind] += entry.end - entry.offset
    del packed[""]
    packed["index"] = catalog.size - packed.total()
    packed["torn tail"] = catalog.file.size - catalog.end
    order = [*_CONTENT_KINDS.values(), *files, *_RECORD_KINDS.values(), *packed]
    folders = sum(member.kind == Kind.FOLDER for member in members)
    return Info(
        files.total(),
        folders,
        len(members) - files.total() - folders,
        sizes.total(),
        packed.total(),
        catalog.commit.generation if catalog.commit else 0,
        catalog.commit.digest.hex() if catalog.commit else "",
        [
            Share(k, files[k], sizes[k], packed[k])
            for k in dict.fromkeys(order)
            if files[k] or packed[k]
        ],
        dict(reasons.most_common()),
    )


def _content_kind(codec: int) -> str:
    return _CONTENT_KINDS.get(codec, "unknown")
