"""Makes the golden archives in `spec/golden/` from synthetic inputs.

`python -m tools.golden` makes those that are missing, and `python -m tools.golden NAME...` makes
the named ones again. Leave a released archive as it is: it shows that old bytes still decode.
"""

import argparse
import hashlib
import io
import json
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from blake3 import blake3
from numpy.typing import NDArray
from PIL.Image import fromarray

from dsarc import kernels
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.output import FileSink
from dsarc.archive.pack import pack
from dsarc.archive.packer import Packer
from dsarc.archive.workers import Workers
from dsarc.archive.writer import Writer
from dsarc.format import schemas
from dsarc.format.names import digest_term
from dsarc.fs.source import Source
from dsarc.members import Kind, Member, Owner
from spec.reference import columns, container, deflate, jpeg, media, raster

FOLDER = Path(__file__).parent.parent / "spec" / "golden"

Image = NDArray[np.uint8]
Files = dict[str, bytes]
Inputs = list[tuple[Member, bytes]]
Made = tuple[bytes, list[Inputs]]
"""An archive, and the members of each of its generations."""

_TIME = 1_600_000_000_123_456_789
_OWNER = Owner(1000, 100, b"user", b"users")
_SPLIT_ONCE = 1 << 30


@dataclass(frozen=True)
class Golden:
    make: Callable[[], Made]
    features: set[str]
    """What the archive is there to show. Small inputs easily fall back to something plainer."""
    patches: dict[str, object] = field(default_factory=dict)
    """Constants of the encoder, changed so that small inputs are treated like large ones."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(GOLDENS))
    names = parser.parse_args().names
    if unknown := set(names).difference(GOLDENS):
        parser.error(f"there is no golden archive called {min(unknown)}")
    for name in names or [name for name in GOLDENS if not (FOLDER / f"{name}.dsa").exists()]:
        archive, generations = make(name)
        if missing := GOLDENS[name].features.difference(features(archive)):
            raise SystemExit(f"{name} would not show: {', '.join(sorted(missing))}")
        (FOLDER / f"{name}.dsa").write_bytes(archive)
        (FOLDER / f"{name}.json").write_text(_manifest(generations))
        print(f"{name}.dsa: {len(archive):,} bytes")


def make(name: str) -> Made:
    with ExitStack() as patches:
        for target, value in GOLDENS[name].patches.items():
            patches.enter_context(patch(target, value))
        return GOLDENS[name].make()


def describe(path: bytes, member: Member | container.Member, content: bytes) -> dict[str, Any]:
    """A manifest's entry. Bytes become the characters with the same numbers."""
    entry = {
        "path": path,
        "kind": Kind(member.kind).name.lower(),
        "mode": f"{member.mode:o}",
        "mtime_ns": member.mtime_ns,
        "owner": member.owner,
        "sparse": member.sparse,
        "target": member.target,
        "device": member.device if any(member.device) else None,
        "xattrs": member.xattrs,
        "sha256": member.kind in (Kind.FILE, Kind.HARD_LINK)
        and hashlib.sha256(content).hexdigest(),
    }
    stated = {key: value for key, value in entry.items() if value}
    return dict(json.loads(json.dumps(stated, default=lambda data: data.decode("latin-1"))))


def _manifest(generations: list[Inputs]) -> str:
    lists = (
        ",\n".join(json.dumps(describe(m.path, m, content)) for m, content in sorted(inputs))
        for inputs in generations
    )
    return "[[\n" + "\n], [\n".join(lists) + "\n]]\n"


def features(archive: bytes) -> Iterator[str]:
    """The parts of the format that an archive uses."""
    models: dict[int, jpeg.Model] = {}
    for record in container.committed_records(archive):
        yield f"record {record.kind.decode()}"
        if record.kind == container.NAMES:
            names = [name for _, name in container.read_names(record.payload)]
            yield from (Kind(name.kind).name.lower() for name in names)
            yield from (f"fingerprint {len(name.fingerprint)}" for name in names)
            yield from ("no metadata" for name in names if not name.mode & container.TIMED)
            starts = [name.start for name in names if name.size and name.kind == Kind.FILE]
            yield from _true(duplicates=len(set(starts)) < len(starts))
        elif record.kind == container.MODEL and record.payload[0] == 3:
            models[record.offset] = jpeg.read_model(record.payload)
        elif record.kind == container.MODEL:
            for plane in raster.read_model(record.payload):
                yield f"hidden layers {len(plane.layers) - 1}"
        elif record.kind == container.BLOCK:
            block = schemas.Block.parse(record.payload)
            yield f"codec {block.codec}"
            if block.codec == 2:
                yield from _raster_features(schemas.RasterBody.parse(block.body))
            elif block.codec == 3:
                body = schemas.JpegBody.parse(block.body)
                yield from _jpeg_features(body, models[body.model].dictionary)


def _jpeg_features(body: Any, dictionary: bytes) -> Iterator[str]:
    yield from _true(dictionary=dictionary, escapes=len(body.escapes) > 4)
    if any(columns.column(body.parents, body["count"])):
        yield "photo references"
    for recipe in jpeg.read_recipes(body, dictionary):
        scans = recipe.frame.scans
        yield f"components {len(recipe.frame.components)}"
        yield from _true(
            thumbnail=recipe.inner,
            subsampled=len(set(recipe.frame.grids)) > 1,
            restarts=any(scan.restart for scan in scans),
            refining=any(scan.refining for scan in scans),
            cut=any(choices.kept for choices in recipe.choices),
        )


def _raster_features(body: Any) -> Iterator[str]:
    pieces = body.piece_count
    parents = columns.column(body.parents, sum(columns.column(body.counts, pieces)))
    yield from _true(
        bands=body.band_rows,
        references=any(parents),
        flat=any(len(streams.flags) > 4 for streams in body.streams),
        narrow=1 in columns.column(body.widths, pieces),
        low=1 in columns.column(body.heights, pieces),
    )
    recipes = columns.strings(body.recipes, pieces)
    for medium, recipe in zip(columns.column(body.media, pieces), recipes, strict=True):
        yield f"medium {medium}"
        if media.MEDIA[medium] is media.png:
            yield f"PNG of {len(body.streams)} channels"
            yield from _png_features(media.read_png_recipe(recipe))
        else:
            yield from _true(pnm=recipe[4:5] == b"P", npy=b"NUMPY" in recipe, idx=recipe[4] == 0)


def _png_features(recipe: media.PngRecipe) -> Iterator[str]:
    yield f"strategy {recipe.parameters.strategy}"
    yield from (f"filter choice {choice}" for choice in recipe.choices)
    if recipe.parameters.strategy in (deflate.DEFAULT, deflate.FILTERED):
        yield "lazy" if recipe.parameters.level > 3 else "fast"
    if recipe.token_corrections:
        yield "token corrections"
    if int.from_bytes(recipe.sizes[:4], "little") < _SPLIT_ONCE:
        yield "several IDATs"
    if recipe.block_corrections:
        first = deflate.Corrections(recipe.block_corrections)
        head = first.number()
        yield "own header" if head & deflate.OWN_HEADER else f"corrected block type {head >> 1}"


def _true(**conditions: object) -> list[str]:
    return [name for name, holds in conditions.items() if holds]


def _pack_folder(files: Files) -> Made:
    """Packs real files with `--no-metadata`, which leaves nothing of this machine in them."""
    inputs = [(Member(b"data", Kind.FOLDER, 0o777), b"")]
    with tempfile.TemporaryDirectory() as scratch:
        folder, archive = Path(scratch, "data"), Path(scratch, "golden.dsa")
        folder.mkdir()
        for name, content in files.items():
            (folder / name).write_bytes(content)
            inputs.append((Member(f"data/{name}".encode(), Kind.FILE, 0o666), content))
        pack([folder], str(archive), PackOptions(metadata=False, threads=1), Reporter())
        return archive.read_bytes(), [inputs]


def _pack_members(*changes: Inputs, parity: int = 0) -> Made:
    """Packs made-up members, a generation for each list: devices and owners need no root."""
    generations: list[Inputs] = []
    live: dict[bytes, tuple[Member, bytes]] = {}
    with tempfile.TemporaryFile(buffering=0) as archive, Workers(1) as workers:
        writer = Writer(FileSink(archive.fileno(), "golden"), checkpoints=True)
        for inputs in changes:
            with tempfile.TemporaryFile(buffering=0) as spool:
                sources = []
                for member, content in inputs:
                    sized = member._replace(size=len(content))
                    sources.append(Source(sized, member.path, spool=spool, start=spool.tell()))
                    spool.write(content)
                    live[member.path] = member, content
                packer = Packer(writer, PackOptions(), workers, Reporter())
                packer.add(sources)
                packer.finish()
            generations.append([entry for entry in live.values() if entry[0].kind != Kind.REMOVED])
            digest = sum(digest_term(m, blake3(content).digest()) for m, content in generations[-1])
            writer.commit(len(generations), digest, parity, read_back=True)
        archive.seek(0)
        return archive.readall(), generations


def _large_file() -> Made:
    text = b"".join(b"%d\n" % (number % 100) for number in range(30_000))
    return _pack_members([(Member(b"large.txt", Kind.FILE, 0o644, _TIME, _OWNER), text)], parity=5)


def _members() -> Made:
    def entry(
        path: bytes, kind: Kind = Kind.FILE, content: bytes = b"", **details: Any
    ) -> tuple[Member, bytes]:
        return Member(path, kind, 0o644, _TIME, _OWNER)._replace(**details), content

    text = b"".join(b"line %d\n" % (number * number) for number in range(200))
    first = [
        entry(b"tree", Kind.FOLDER, mode=0o1755),
        entry(b"tree/a.txt", content=text, xattrs=((b"user.a", b""), (b"user.b", b"\0\xff"))),
        entry(b"tree/again.txt", content=text, mtime_ns=-1_500_000_001),
        entry(b"tree/disk", Kind.BLOCK_DEVICE, device=(8, 300), owner=Owner(0, 0)),
        entry(b"tree/empty"),
        entry(b"tree/hard.txt", Kind.HARD_LINK, text, target=b"tree/a.txt"),
        entry(b"tree/holes", content=bytes(70_000) + b"end", sparse=True),
        entry(b"tree/link", Kind.SYMLINK, target=b"a.txt", mode=0o777),
        entry(b"tree/null", Kind.CHARACTER_DEVICE, device=(1, 3)),
        entry(b"tree/pipe", Kind.FIFO),
        entry(b"tree/run", content=b"#!/bin/sh\n", mode=0o4755, owner=Owner(70_000, 70_000)),
        entry(b"tree/\xff not UTF-8", content=b"?"),
    ]
    second = [
        (Member(b"tree/pipe", Kind.REMOVED), b""),
        entry(b"tree/run", content=np.random.default_rng(0).bytes(300), mtime_ns=2 * _TIME),
    ]
    return _pack_members(first, second)


def picture(seed: int, height: int, width: int, channels: int) -> Image:
    """Waves and grain that the channels share, with flat areas at both ends of the range."""
    random = np.random.default_rng(seed)
    y, x, channel = np.ogrid[:height, :width, :channels]
    waves = 70 * np.sin(x / 7 + seed) + 60 * np.cos(y / 5 + x / 23) + 128 + 9 * channel
    grain = random.normal(0, 2, (height, width, 1)) + random.normal(0, 0.3, waves.shape)
    return np.asarray((1.3 * waves - 40 + grain).clip(0, 255), np.uint8)


def _zlib(
    level: int = 6, strategy: int = 0, memory: int = 8, window: int = 15, flush: int = 0
) -> Callable[[bytes], bytes]:
    """`flush` is applied in the middle of the stream."""

    def compress(plain: bytes) -> bytes:
        coder, half = (
            zlib.compressobj(level, zlib.DEFLATED, window, memory, strategy),
            len(plain) // 2,
        )
        start = coder.compress(plain[:half]) + coder.flush(flush)
        return start + coder.compress(plain[half:]) + coder.flush()

    return compress


def _foreign_code(plain: bytes) -> bytes:
    """One block of literals, under a code that zlib would not choose."""
    header, lengths = deflate.plan_code([(symbol, "") for symbol in range(257)])
    bits = "101" + header + deflate.coded([(symbol, "") for symbol in [*plain, 256]], lengths)
    body = int(bits[::-1], 2).to_bytes((len(bits) + 7) // 8, "little")
    return b"\x78\x01" + body + zlib.adler32(plain).to_bytes(4)


def png(
    image: Image,
    choices: Sequence[int] = (0,),
    compress: Callable[[bytes], bytes] = zlib.compress,
    idat: int = _SPLIT_ONCE,
) -> bytes:
    height, width, channels = image.shape
    rows = bytes(choices[y % len(choices)] for y in range(height))
    stream = compress(kernels.png_filter(image.tobytes(), height, channels, rows))
    chunks = [
        (b"IHDR", struct.pack(">IIBB3x", width, height, 8, media.COLOUR_TYPES[channels])),
        (b"tEXt", b"Comment\0synthetic"),
        *((b"IDAT", stream[at : at + idat]) for at in range(0, len(stream), idat)),
        (b"IEND", b""),
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(media.png_chunk(*chunk) for chunk in chunks)


def _png_shapes() -> Made:
    files = {}
    for channels in (1, 2, 3, 4):
        for height, width in (
            (1, 1),
            (1, 23),
            (19, 1),
            (2, 3),
            (9, 14),
            (22, 80),
            (23, 70),
            (24, 60),
        ):
            image = picture(channels + width, height, width, channels)
            files[f"{channels}-{height}x{width}.png"] = png(image, [0 if height > 9 else 4])
    return _pack_folder(files)


def _png_streams() -> Made:
    ways: dict[str, dict[str, Any]] = {
        "fast": {"compress": _zlib(2), "choices": range(5)},
        "lazy": {"compress": _zlib(9), "choices": [5], "idat": 500},
        "filtered": {"compress": _zlib(6, zlib.Z_FILTERED, 9), "choices": [6]},
        "runs": {"compress": _zlib(1, zlib.Z_RLE), "choices": [7]},
        "literals": {"compress": _zlib(1, zlib.Z_HUFFMAN_ONLY)},
        "fixed": {"compress": _zlib(6, zlib.Z_FIXED)},
        "small": {"compress": _zlib(6, memory=2, window=9), "choices": [1]},
        "stored": {"compress": _zlib(0)},
        "flushed": {"compress": _zlib(flush=zlib.Z_SYNC_FLUSH)},
        "foreign": {"compress": _foreign_code},
    }
    files = {}
    for seed, (name, way) in enumerate(ways.items()):
        image = picture(seed, 40 + seed, 50, 1)
        # The filter rules disagree on grain, where averaging wins, and on a tie of left and above.
        image[2:10] = np.random.default_rng(seed).integers(100, 108, (8, 50, 1))
        image[10:12], image[10, 0] = 50, 0
        image[22:26] = 0  # a flush in here cuts a match short
        files[f"{name}.png"] = png(image, **way)
    return _pack_folder(files)


def _npy(array: Image) -> bytes:
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def _arrays() -> Made:
    digits = np.stack([picture(seed, 12, 14, 1) for seed in range(40)])
    planes = np.stack([picture(seed, 20, 24, 3).transpose(2, 0, 1) for seed in range(4)])
    return _pack_folder(
        {
            "digits.idx": struct.pack(">4I", 0x803, 40, 12, 14) + digits.tobytes(),
            "grey.pgm": b"P5 30 20 255\n" + picture(1, 20, 30, 1).tobytes() + b"trailer",
            "colour.ppm": b"P6\n# a comment\n40 30\n255\n" + picture(2, 30, 40, 3).tobytes(),
            "planar.npy": _npy(np.ascontiguousarray(planes)),
        }
    )


def _references() -> Made:
    random = np.random.default_rng(0)
    scenes = [picture(seed, 20, 24, 2) for seed in range(3)]
    for scene in scenes:
        scene[6:] = random.integers(0, 256, scene[6:].shape)
        scene[14:, 8:] = 200
    frames = []
    for _ in range(36):
        scene = scenes[random.integers(3)]
        scene[random.integers(20), random.integers(24)] = random.integers(256)
        frames.append(scene + (random.random(scene.shape) < 0.3) * (scene < 200))
    return _pack_folder({"frames.npy": _npy(np.array(frames, np.uint8))})


def _bands() -> Made:
    return _pack_folder({"tall.pgm": b"P5 100 70 255\n" + picture(3, 70, 100, 1).tobytes()})


def _photo(image: Image, mode: str = "RGB", **options: Any) -> bytes:
    fromarray(image).convert(mode).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


def _jpeg() -> Made:
    random = np.random.default_rng(0)
    thumbnail = _photo(picture(0, 40, 48, 3), quality=90, optimize=True)
    exif, profile = b"Exif\0\0" + thumbnail, random.bytes(400)
    stark = np.asarray(255 * random.integers(0, 2, (16, 16, 3)), np.uint8)
    files = {
        "baseline.jpg": _photo(picture(1, 50, 70, 3), exif=exif, restart_marker_blocks=2),
        "progressive.jpg": _photo(picture(2, 41, 55, 3), progressive=True, restart_marker_rows=2),
        "cmyk.jpg": _photo(picture(3, 24, 30, 3), "CMYK"),
        "cut.jpg": _photo(picture(4, 48, 48, 3), subsampling=1)[:-150],
        "stark.jpg": _photo(stark, quality=100),
    }
    scene = picture(5, 40, 56, 3)
    for number in range(12):
        scene[random.integers(40), :] += 3
        frame = _photo(scene, "L" if number > 3 else "RGB", icc_profile=profile)
        files[f"frame-{number:02}.jpg"] = frame
    return _pack_folder(files)


def _each(prefix: str, numbers: Sequence[int]) -> set[str]:
    return {f"{prefix} {number}" for number in numbers}


GOLDENS = {
    "members": Golden(
        _members,
        {kind.name.lower() for kind in Kind}
        | {"codec 0", "codec 1", "duplicates", "record c"}
        | _each("fingerprint", (0, 2, 32)),
    ),
    "large-file": Golden(
        _large_file,
        {"record k", "record p"},
        {f"dsarc.archive.{module}.LARGE_FILE": 30_000 for module in ("intake", "packer")},
    ),
    "png-shapes": Golden(
        _png_shapes,
        {f"PNG of {channels} channels" for channels in (1, 2, 3, 4)}
        | {"narrow", "low", "flat", "no metadata", "hidden layers 0"},
    ),
    "png-streams": Golden(
        _png_streams,
        {"fast", "lazy", "token corrections", "own header", "several IDATs", "hidden layers 1"}
        | _each("corrected block type", (deflate.STORED, deflate.DYNAMIC))
        | _each("strategy", range(5))
        | _each("filter choice", range(8)),
    ),
    "arrays": Golden(_arrays, {"medium 0", "medium 1", "pnm", "npy", "idx"}),
    "references": Golden(_references, {"references", "flat"}),
    "bands": Golden(
        _bands,
        {"bands", "hidden layers 2"},
        {"dsarc.codecs.raster._BAND_SAMPLES": 3000, "dsarc.train.design._NETS": ((0, (16, 16)),)},
    ),
    "jpeg": Golden(
        _jpeg,
        {"subsampled", "restarts", "thumbnail", "refining", "cut"}
        | {"photo references", "escapes", "dictionary"}
        | _each("components", (1, 3, 4)),
        {
            "dsarc.archive.jpeg_chunk._BLOCK_BYTES": 18_000,
            "dsarc.archive.jpeg_chunk._BLOCK_BYTES_WITH_REFERENCES": 18_000,
        },
    ),
}

if __name__ == "__main__":
    main()
