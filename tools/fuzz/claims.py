"""Small archives that claim too much. `python -m tools.fuzz.claims` measures what each costs."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import zstandard

from dsarc.archive.reading.opening import open_catalog
from dsarc.format import index, jpeg, records, schemas, table, varints
from dsarc.format import limits as most
from dsarc.format.blocks import Block, Codec, block_digest, build_block, model_offset, parse_block
from dsarc.format.columns import Fields, pack_column, pack_string, pack_strings
from dsarc.format.names import build_names
from dsarc.format.nested import NestedBody, build_nested
from dsarc.format.predictor import Kind as TermKind
from dsarc.format.predictor import Predictor, Term
from dsarc.format.records import FILE_HEADER_SIZE, HEADER_SIZE, Record
from dsarc.media.piece import Medium
from dsarc.media.wrapped import Wrapper
from dsarc.media.wrappers.numbers import Writer
from dsarc.members import Kind, Member
from tools.benchmark import usage
from tools.fuzz.fields import BODIES
from tools.fuzz.seeds import GOLDEN

_LIMIT, _NAMES, _INDEX = "over the limit", "the names at byte", "its index is damaged"
_SAMPLES, _PLAN = "more samples than its size allows", "plan is malformed"
_VERIFY = "import sys; from dsarc.cli.main import main; sys.exit(main(sys.argv[1:]) != 4)"

_Record = tuple[bytes, bytes]


class Claim(NamedTuple):
    name: str
    archive: bytes
    refusal: str
    """Part of the message."""


def main() -> None:
    print("| Claim | Archive, bytes | CPU, s | Memory, MB |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for name, archive, _ in *claims(), *costly():
            (path := Path(folder, "claim.dsa")).write_bytes(archive)
            command = [sys.executable, "-c", _VERIFY, "verify", "--threads", "1", str(path)]
            seconds, _, peak = usage.run(command, Path.cwd())
            print(f"| {name} | {len(archive):,} | {seconds:.2f} | {peak / 1e6:.0f} |", flush=True)


def claims() -> Iterator[Claim]:
    """Each is past a limit, and is refused before the work that it asks for."""
    yield from _container_claims()
    yield from _image_claims()
    yield from _jpeg_claims()
    yield from _table_claims()
    yield from _nested_claims()


def costly() -> Iterator[Claim]:
    """Each is within the limits, so only a digest shows that it is wrong."""
    count, largest = most.MAX_MEMBERS, most.MAX_BLOCK
    full = _names(count=count, middles=_run(count), padding=bytes(count // 8))
    yield Claim("valid: 10 full names records", _archive([full] * 10), "")
    yield Claim(
        "valid: a full zstd block", _holding(Codec.ZSTD, _run(largest)["data"], largest), ""
    )
    yield Claim("valid: a million mixed bytes", _changed(Codec.BYTES, 10**6, skips=_all(0)), "")


def _container_claims() -> Iterator[Claim]:
    text, count = most.MAX_TEXT, most.MAX_MEMBERS
    many = varints.VarInt.build(1 << 40)
    changes: dict[str, Fields] = {
        "members": {"count": 1 << 40},
        "a packed string": {"middles": _run(text + 1)},
        "a path": {"middles": _run(text, b"a", end=b"\0")},
        "all paths": {"count": count, "heads": _all(most.MAX_PATH), "middles": _run(count)},
        "contents": {"content_count": 1 << 40},
        "attributes": {"details": _one(_run(text, start=bytes(7) + many))},
        "a varint": {"details": _one(_run(text, b"\x80"))},
    }
    for name, fields in changes.items():
        yield Claim(name, _archive([_names(**fields, padding=bytes(1 << 16))]), _NAMES)
    attributes = _run(9 + 2 * 16_000, start=bytes(7) + varints.VarInt.build(16_000))
    changes = {
        "members": {"count": count, "middles": _run(count)},
        "paths": {"count": 999, "heads": pack_column([0] + [60_000] * 998)}
        | {"middles": _run(60_999, start=b"a" * 60_000)},
        "folders": {"middles": _run(60_001, start=b"a/" * 30_000)},
        "attributes": {"details": _one(attributes)},
    }
    for name, fields in changes.items():
        yield Claim(f"dense {name}, 100 times", _archive([_names(**fields)] * 100), _NAMES)
    yield Claim("a block", _holding(Codec.ZSTD, _run(99)["data"], 1 << 40), _INDEX)
    yield Claim("a zstd frame", _holding(Codec.ZSTD, _run(most.MAX_BLOCK)["data"]), "wrong size")
    listing: Fields = {"start": 0, "kinds": _run(text, b"B"), "stream_start": 0}
    listing |= {"sizes": _all(0), "notes": _all(1), "codecs": _all(0)}
    yield Claim("an index", _archive([], schemas.Index.build(listing)), _INDEX)
    yield Claim("mixed bytes", _changed(Codec.BYTES, most.MAX_MIXED + 1), _LIMIT)


def _image_claims() -> Iterator[Claim]:
    side, largest = most.MAX_SIDE, most.MAX_BLOCK
    for codec in Codec.RASTER, Codec.GRAPHICS, Codec.DEEP, Codec.TAUGHT:
        name = codec.name.lower()
        yield Claim(f"{name}: a side", _images(codec, 1, side + 1, largest), _LIMIT)
        yield Claim(f"{name}: samples", _images(codec, 2000, 2000, 100), _SAMPLES)
        yield Claim(f"{name}: bands", _images(codec, side, 1, largest, band_rows=1), _LIMIT)
        yield Claim(f"{name}: images", _images(codec, 1, 1, largest, counts=_all(1 << 30)), "many")
        refusal = "outside its block" if codec == Codec.GRAPHICS else _LIMIT
        band = _images(codec, 8000, 8000, largest, band_rows=8000)
        yield Claim(f"{name}: a band", band, refusal)
    yield Claim(
        "quick: a width", _images(Codec.QUICK, 1, most.MAX_QUICK_WIDTH + 1, largest), _LIMIT
    )
    yield Claim("quick: samples", _images(Codec.QUICK, 2000, 2000, 100), _SAMPLES)
    png = _images(Codec.GRAPHICS, 5000, 5000, 100, media=_all(Medium.PNG))
    yield Claim("a PNG's samples", png, _SAMPLES)
    streams = [{"flags": b"", "symbols": b""}] * 5000
    yield Claim("streams", _changed(Codec.RASTER, 9, stream_count=5000, streams=streams), _LIMIT)


def _jpeg_claims() -> Iterator[Claim]:
    payload, block = _golden(Codec.JPEG)
    model = jpeg.parse_model(payload)
    body = jpeg.parse_body(block.body, model.dictionary)
    before, frame, after = body.recipes[0].partition(b"\xff\xc0")
    for name, side, size in ("tiles", 65535, most.MAX_BLOCK), ("tiles for a size", 12000, 999):
        recipe = before + frame + after[:3] + 2 * side.to_bytes(2) + after[7:]
        own = replace(
            body, model=FILE_HEADER_SIZE, recipes=[recipe] * 20_000, parents=[-1] * 20_000
        )
        yield Claim(name, _holding(Codec.JPEG, jpeg.build_body(own, b"", 1), size, payload), _LIMIT)
    yield Claim("photos", _changed(Codec.JPEG, 999, count=1 << 40), "too many photos")
    wordy = schemas.JpegModel.parse(payload) | {"dictionary": _run(most.MAX_TEXT)}
    yield Claim("a dictionary", _changed(Codec.JPEG, 999, schemas.JpegModel.build(wordy)), _LIMIT)


def _table_claims() -> Iterator[Claim]:
    def holding(rows: int, ids: Predictor) -> bytes:
        plan = table.TablePlan(rows, rows, False, 9, 1, 1, (table.ColumnPlan(-1, 2, ids),))
        return _holding(Codec.TABLE, table.build_table(table.TableBody(0, plan, [b""] * 2)), rows)

    terms = tuple(Term(TermKind.KIN, source) for source in range(1, 9))
    yield Claim("rows", holding(most.MAX_CELLS + 1, Predictor()), _PLAN)
    yield Claim("a predictor's lines", holding(2, Predictor(line_bits=20)), _LIMIT)
    yield Claim("a predictor's sources", holding(9 << 20, Predictor(contexts=(terms,))), _LIMIT)
    yield Claim("a plan", _changed(Codec.TABLE, 999, plan=_run(most.MAX_PLAN + 1)), _LIMIT)
    yield Claim("a plan's numbers", _changed(Codec.TABLE, 999, plan=_run(most.MAX_PLAN)), _PLAN)
    rows = most.MAX_CELLS
    none: Fields = {"way": 0, "numbers": _all(0)}
    ids = none | {"numbers": {"base": 0, "planes": [_run(rows)] * 99}}
    column = {"word_count": 1, "lengths": none, "text": pack_string(b""), "scaled": []}
    for name, count in ("columnar: planes", rows), ("columnar: rows", rows + 1):
        fields = {"encoding": 0, "size": count, "rows": count, "columns": [column | {"ids": ids}]}
        yield Claim(
            name, _holding(Codec.COLUMNAR, schemas.ColumnarBody.build(fields), count), _LIMIT
        )
    counts = _all(most.MAX_CELLS + 1)
    yield Claim("a list", _changed(Codec.LISTS, most.MAX_BLOCK, counts=counts), _LIMIT)
    yield Claim("lists", _changed(Codec.LISTS, most.MAX_BLOCK, count=1 << 40), _LIMIT)


def _nested_claims() -> Iterator[Claim]:
    def nested(*inner: Block, **fields: Any) -> Block:
        blocks = [replace(b, start=sum(o.size for o in inner[:n])) for n, b in enumerate(inner)]
        body = build_nested(NestedBody([Wrapper.TAR], [b""], [[(0, 1)]], [], blocks))
        body = schemas.NestedBody.build(schemas.NestedBody.parse(body) | fields)
        return Block(Codec.NESTED, 0, 1, bytes(16), body)

    def recipe(*numbers: int) -> Fields:
        (start := Writer()).numbers(*numbers)
        return _one(_run(most.MAX_TEXT, start=bytes(start)))

    full = Block(Codec.ZSTD, 0, most.MAX_BLOCK, bytes(16), _run(most.MAX_BLOCK)["data"])
    byte = Block(Codec.STORED, 0, 1, block_digest(b"a"), b"a")
    for name, block in {
        "nesting": nested(full, nested(nested(nested(byte)))),
        "expansion": nested(full, nested(full)),
        "parts": nested(full, part_counts=_all(1 << 40)),
        "holes": nested(byte, recipes=recipe(0, 1 << 40)),
        "marks": nested(byte, recipes=recipe(0, 0, 0, 1 << 40)),
    }.items():
        yield Claim(name, _holding(Codec.NESTED, block.body, most.MAX_BLOCK), _LIMIT)


@cache
def _run(size: int, byte: bytes = b"\0", start: bytes = b"", end: bytes = b"") -> Fields:
    """A packed string that is mostly one byte."""
    packer = zstandard.ZstdCompressor(1).compressobj(size)
    steps, rest = divmod(size - len(start + end), 1 << 20)
    parts = start, *[byte * (1 << 20)] * steps, byte * rest + end
    return {"size": size, "data": b"".join(map(packer.compress, parts)) + packer.flush()}


def _all(value: int) -> Fields:
    return pack_column([value])


def _one(text: Fields) -> Fields:
    return {"lengths": _all(text["size"]), "text": text}


def _names(**fields: Any) -> _Record:
    plain = schemas.Names.parse(build_names([Member(b"a", Kind.FOLDER)]))
    return Record.NAMES, schemas.Names.build(plain | fields)


@cache
def _golden(codec: Codec) -> tuple[bytes, Block]:
    """The payload of a model, if it has one, and a block."""
    for path in sorted(GOLDEN.glob("*.dsa")):
        with open_catalog(str(path)) as catalog:
            for entry in (entry for entry in catalog.blocks if entry.codec == codec):
                block = parse_block(catalog.read(entry))
                has_model = codec.has_model
                return catalog.guarded(model_offset(block), b"M") if has_model else b"", block
    raise LookupError(codec)


def _changed(codec: Codec, size: int, model: bytes = b"", **fields: Any) -> bytes:
    """A golden block, with other fields."""
    own, block = _golden(codec)
    schema = BODIES[codec]
    body = schema.build(schema.parse(block.body) | fields | {"model": FILE_HEADER_SIZE})
    return _holding(codec, body, size, model or own)


def _images(codec: Codec, height: int, width: int, size: int, **more: Any) -> bytes:
    pieces: Fields = {"piece_count": 1, "media": _all(Medium.INTERLEAVED), "counts": _all(1)}
    pieces |= {"heights": _all(height), "widths": _all(width), "recipes": pack_strings([bytes(4)])}
    pieces |= {"parents": _all(0), "relative": 0, "band_rows": 0} | more
    if codec == Codec.TAUGHT:
        body = schemas.DeepBody.parse(schemas.TaughtBody.parse(_golden(codec)[1].body).body)
        return _changed(codec, size, body=schemas.DeepBody.build(body | {"pieces": pieces}))
    grey: Fields = {} if codec == Codec.QUICK else {"channels": 1}
    return _changed(codec, size, pieces=pieces, **grey)


def _holding(codec: Codec, body: bytes, size: int = 100, model: bytes = b"") -> bytes:
    names = Record.NAMES, build_names([Member(b"a", Kind.FILE, size=1)])
    block = Record.BLOCK, build_block(Block(codec, 0, size, bytes(16), body))
    return _archive([(Record.MODEL, model), names, block][not model :])


def _archive(found: Sequence[_Record], listing: bytes = b"") -> bytes:
    out, entries = bytearray(records.file_header()), []

    def add(kind: bytes, payload: bytes) -> int:
        out.extend(records.record_header(kind, len(out), payload) + payload)
        return len(out) - len(payload) - HEADER_SIZE

    for kind, payload in found:
        size = schemas.Block.parse(payload).size if kind == Record.BLOCK else 0
        entries.append(index.Entry(kind, add(kind, payload), len(payload), 0, size))
    at = add(Record.INDEX, listing or index.build_index(FILE_HEADER_SIZE, entries))
    add(Record.COMMIT, index.build_commit(index.Commit(1, at, bytes(16))))
    return bytes(out)


if __name__ == "__main__":
    main()
