"""Which parts of the format an archive uses."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any
from unittest.mock import patch

from dsarc.format import schemas
from dsarc.members import Kind
from spec.reference import columns, container, deflate, forms, jpeg, lists, media, raster, table
from spec.reference.mixing import Coder
from spec.reference.plan import NONZERO, Predictor
from spec.reference.speller import Word
from tools.golden.images import SPLIT_ONCE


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
            elif block.codec == 4:
                yield from _table_features(schemas.TableBody.parse(block.body))
            elif block.codec == 5:
                yield from _list_features(schemas.ListBody.parse(block.body))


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
    if int.from_bytes(recipe.sizes[:4], "little") < SPLIT_ONCE:
        yield "several IDATs"
    if recipe.block_corrections:
        first = deflate.Corrections(recipe.block_corrections)
        head = first.number()
        yield "own header" if head & deflate.OWN_HEADER else f"corrected block type {head >> 1}"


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


def _true(**conditions: object) -> list[str]:
    return [name for name, holds in conditions.items() if holds]
