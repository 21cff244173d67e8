"""Which parts of the format an archive uses."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any
from unittest.mock import patch

from dsarc.format import schemas
from dsarc.members import Kind
from spec.reference import (
    blocks,
    byte_codec,
    columns,
    container,
    forms,
    graphics,
    jpeg,
    lists,
    pieces,
    png,
    raster,
    table,
    wrappers,
)
from spec.reference.graphics_colour import ColourDecoder, Hints
from spec.reference.mixing import EVEN, Chance, Coder
from spec.reference.plan import NONZERO, Predictor
from spec.reference.speller import Word
from tools.golden.images import SPLIT_ONCE, STREAMS

_PNG_EXTRAS = "palette", "sequence", "wrong_crcs", "padding", "surplus", "tail"


def features(archive: bytes) -> Iterator[str]:
    """The parts of the format that an archive uses."""
    models: blocks.Models = {}
    last_summary = 0
    for record in container.committed_records(archive):
        yield f"record {record.kind.decode()}"
        if record.kind == container.NAMES:
            names = [name for _, name in container.read_names(record.payload)]
            for name in names:
                linked, kind = divmod(name.kind, container.LINKED)
                yield "linked " * linked + Kind(kind).name.lower()
            yield from ("permuted" for name in names if name.mode & container.PERMUTED)
            yield from (f"fingerprint {len(name.fingerprint)}" for name in names)
            yield from ("no metadata" for name in names if not name.mode & container.TIMED)
            starts = [name.start for name in names if name.size and name.kind == Kind.FILE]
            yield from _true(duplicates=len(set(starts)) < len(starts))
        elif record.kind == container.SUMMARY:
            summary = schemas.Summary.parse(record.payload)
            yield f"complete {summary.complete}"
            yield from ["summary in parts"] * (summary.parts > 1)
            yield from ["summary of a summary"] * (summary.start < last_summary < record.offset)
            kinds = [name.kind for _, name in container.read_names(summary.names)]
            yield from ["summary removes"] * (container.REMOVED in kinds)
            last_summary = record.end
        elif record.kind == container.MODEL:
            models[record.offset] = record.payload
        elif record.kind == container.BLOCK:
            yield from _block_features(schemas.Block.parse(record.payload), models, 0)


def _block_features(block: Any, models: blocks.Models, depth: int) -> Iterator[str]:
    yield f"{'inner ' * (depth > 0)}codec {block.codec}"
    if block.codec == 2:
        body = schemas.RasterBody.parse(block.body)
        planes = raster.read_model(models[body.model])
        yield from (f"hidden layers {len(plane.layers) - 1}" for plane in planes)
        yield from _true(flat=any(len(streams.flags) > 4 for streams in body.streams))
        yield from _piece_features(body.pieces)
    elif block.codec == 12:
        body = schemas.ColumnarBody.parse(block.body)
        yield f"encoding {body.encoding}"
        for own in body.columns:
            for series in (own.ids, *(scaled.series for scaled in own.scaled)):
                yield from (f"series way {series.way}", f"planes {len(series.numbers.planes)}")
    elif block.codec == 11:
        body = schemas.QuickBody.parse(block.body)
        yield f"quick planes {len(body.channels)}"
        yield from _piece_features(body.pieces)
    elif block.codec == 9:
        body = schemas.DeepBody.parse(block.body)
        yield f"deep parts {body.parts}"
        yield from _true(levels=body.level_count)
        yield from _piece_features(body.pieces)
    elif block.codec == 3:
        body = schemas.JpegBody.parse(block.body)
        model = jpeg.read_model(models[body.model])
        yield from _true(thorough=model.thorough)
        yield from _jpeg_features(body, model.dictionary)
    elif block.codec == 4:
        yield from _table_features(schemas.TableBody.parse(block.body))
    elif block.codec == 5:
        yield from _list_features(schemas.ListBody.parse(block.body))
    elif block.codec == 6:
        yield from _graphics_features(block.body)
    elif block.codec == 8:
        yield from _byte_features(schemas.BytesBody.parse(block.body))
    elif block.codec == blocks.NESTED:
        body, inner_models, payloads = blocks.read_nested(block.body)
        yield f"depth {depth + 1}"
        yield from (f"wrapper {own}" for own in columns.column(body.wrappers, body["count"]))
        yield from _hole_features(body)
        for payload in payloads:
            yield from _block_features(schemas.Block.parse(payload), inner_models, depth + 1)


def _hole_features(body: Any) -> Iterator[str]:
    count = body["count"]
    recipes, counts = columns.strings(body.recipes, count), columns.column(body.part_counts, count)
    for cursor, parts in zip(map(wrappers.Cursor, recipes), counts, strict=True):
        for _ in range(parts):
            if cursor.number():  # a layout: its sides, flags and palette
                _ = [cursor.number() for _ in range(7)], cursor.string()
        for _ in range(cursor.number()):
            coding, notes = [cursor.number() for _ in range(5)][1], cursor.string()
            yield f"coding {coding}"
            if coding == wrappers.DEFLATE:
                yield f"deflate encoder {notes[0] >> 4}"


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


def _graphics_features(data: bytes) -> Iterator[str]:
    body = schemas.GraphicsBody.parse(data)
    way = "terrain" if body.terrain else "copies"
    yield f"{way} of {body.channels} x {8 * body.depth} bits"
    yield from _true(levels=body.level_count)
    yield from _piece_features(body.pieces)

    # Shortcuts are the codec's only adaptive bits, and echoes are those inside a new colour.
    found, places = set(), [way]
    adaptive, colour = Coder.adaptive, ColourDecoder.colour

    def shortcut(coder: Coder, chance: Chance) -> bool:
        odds = "likely" if chance.of_one > EVEN else "unlikely"
        bit = adaptive(coder, chance)
        found.add(f"{odds} {places[-1]} {'taken' if bit else 'refused'}")
        return bit

    def new_colour(decoder: ColourDecoder, hints: Hints) -> int:
        places.append("echo")
        value = colour(decoder, hints)
        places.pop()
        return value

    with (
        patch.object(Coder, "adaptive", shortcut),
        patch.object(ColourDecoder, "colour", new_colour),
    ):
        graphics.decode(data)
    yield from found


def _piece_features(fields: Any) -> Iterator[str]:
    images = [image for band in pieces.read_bands(fields, 1) for image in band]
    yield from _true(
        bands=fields.band_rows,
        references=any(image.parent >= 0 for image in images),
        narrow=any(image.width == 1 for image in images),
        low=any(image.height == 1 for image in images),
    )
    recipes = columns.strings(fields.recipes, fields.piece_count)
    for medium, recipe in zip(columns.column(fields.media, len(recipes)), recipes, strict=True):
        yield f"medium {medium}"
        if medium == 2:
            yield from _png_features(png.read_recipe(recipe))
        else:
            yield from _true(
                pnm=recipe[4:5] == b"P", npy=b"NUMPY" in recipe, idx=recipe[4:5] == b"\0"
            )


def _png_features(recipe: png.Recipe) -> Iterator[str]:
    """The deflate recipe is not looked into: a comment in the file names how it was compressed."""
    yield f"PNG of {png.CHANNELS[recipe.colour_type]} channels"
    yield f"PNG type {recipe.colour_type}, {recipe.bits} bits, interlace {recipe.flags & 1}"
    yield from (f"filter choice {choice}" for choice in recipe.choices)
    yield from (
        name for name in STREAMS if b"Comment\0" + name.encode() in recipe.lead + recipe.before
    )
    yield from (name for name in _PNG_EXTRAS if getattr(recipe, name))
    yield from _true(no_adler=recipe.flags & png.OMITS_ADLER)
    if int.from_bytes(recipe.sizes[:4], "little") < SPLIT_ONCE:
        yield "several IDATs"


def _table_features(body: Any) -> Iterator[str]:
    plan = table.read_plan(body)
    with patch.object(Word, "flag", autospec=True, side_effect=Word.flag) as flag:
        templates, *others = table.TableDecoder(body, plan).read()
    yield f"encoding {body.encoding}"
    yield from _true(
        sorted=plan.is_sorted,
        flags=flag.called,
        unaligned=len({len(own.ids) for own in others if own.ids}) > 1,
    )
    for own in (templates, *others):
        yield f"hints {len(own.plan.hints)}"
        yield from _true(topic=own.plan.topic, step=own.plan.step > 1 and own.plan.offset)
        for predictor in filter(None, (own.plan.ids, own.plan.values)):
            yield from _predictor_features(predictor)
        for form in own.words if own.plan.values else ():
            yield from _form_features(form)


def _predictor_features(p: Predictor) -> Iterator[str]:
    yield from (f"curves {len(p.curves)}", f"contexts {len(p.contexts)}")
    yield from _true(
        levels=p.levels, base=p.base, guess=p.guess, raw=p.raw_bits, magnitude=p.by_magnitude
    )
    for kind, source, _, view in p.terms:
        yield from (f"term {kind}", f"source {min(source, 2)}")
        yield "shifted" if 0 < view < NONZERO else f"view {view}"


def _form_features(form: bytes) -> Iterator[str]:
    yield from _true(absent=not forms.directives(form))
    for letter, *style in forms.directives(form):
        if letter == forms.NUMBER:
            yield f"number flags {style[0]}"
            yield from _true(groups=style[2], decades=style[7] < 19)
        else:
            yield f"time field {style[0]}" if letter == forms.TIME else f"binary flags {style[1]}"


def _list_features(body: Any) -> Iterator[str]:
    yield f"encoding {body.encoding}"
    yield from ("signed" if own else "unsigned" for own in columns.column(body.signed, body.count))
    for values in lists.read_lists(Coder(body.stream), columns.column(body.counts, body.count)):
        for gap, run in groupby(b - a for a, b in pairwise(values)):
            if len([*run]) > lists.RUN_AFTER:
                yield f"runs of {min(gap, 2)}"


def _byte_features(body: Any) -> Iterator[str]:
    yield f"rank width {byte_codec.Alphabet(columns.column(body.depths, 256)).width}"
    yield from _true(stride=body.stride, skipped=body.skipped.size)
    if body.far_tap:
        yield f"parity {body.flip}"


def _true(**conditions: object) -> list[str]:
    return [name for name, holds in conditions.items() if holds]
