"""The JPEG codec: see jpeg.md. Each array has a row for each tile of a group or a batch."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from dsarc.format import schemas
from dsarc.format.limits import MAX_DICTIONARY, MAX_IMAGES, MAX_TEXT, MAX_TILES
from spec.reference import raster
from spec.reference.columns import column, cut, parse, require, string, zstd_frame
from spec.reference.jpeg_detail import Detail
from spec.reference.jpeg_learner import BOUNDS, MEMORIES, Learner
from spec.reference.jpeg_markers import Frame
from spec.reference.jpeg_recipe import Recipe, join, read_recipe
from spec.reference.jpeg_tiles import DIAGONALS, LEVEL, PLACES, SLOPE, ZIGZAG, log, size
from spec.reference.pieces import Image
from spec.reference.raster import STATES, Ints, Layer, Mixture, clamp, run_net, wrap

BOUND_INPUTS, VALUE_INPUTS, THOROUGH_INPUTS = 16, 40, 112
GROUP, ROW_LAG, SEGMENT, LAST_DIAGONAL, ESCAPE_BITS = 256, 2, 1 << 22, 14, 17
NO_TILE = -1
"""The block's tiles are followed by one of zeros."""


@dataclass(frozen=True)
class Model:
    nets: list[list[Layer]]
    dictionary: bytes
    thorough: bool


class Grid(NamedTuple):
    first: int
    height: int
    width: int

    def tile(self, y: int, x: int) -> int:
        return self.first + y * self.width + x

    def over(self, other: "Grid", y: int, x: int) -> int:
        """The tile at the same spot as one of another grid."""
        return self.tile(y * self.height // other.height, x * self.width // other.width)


class Site(NamedTuple):
    tile: int
    neighbours: tuple[int, int, int, int]
    steps: list[int]
    has_left: bool
    has_above: bool
    referenced: bool
    late: bool
    aligned: bool
    grid: int = 0
    """Its number in the plane, by start and then by frame."""


def decode(data: bytes, size: int, models: dict[int, bytes]) -> bytes:
    body = parse(schemas.JpegBody, data)
    require(body.model in models, "a block's model is missing")
    model = read_model(models[body.model])
    recipes = read_recipes(body, model.dictionary)
    frames, parents = list_frames(recipes, column(body.parents, len(recipes)))
    grids, count = [list[Grid]() for _ in frames], 0
    for frame, own in zip(frames, grids, strict=True):
        for height, width in frame.grids:
            own.append(Grid(count, height, width))
            count += height * width
    require(len(frames) <= MAX_IMAGES and count <= MAX_TILES, "the frames are over the limit")
    require(count <= 48 * size + 64 * len(frames), "a block has too many tiles for its size")

    decoder = (ThoroughDecoder if model.thorough else TileDecoder)(
        count, body.escapes, body.symbols
    )
    for plane in range(4):
        decoder.begin_plane(steps := wavefront(frames, grids, parents, plane))
        for sites in steps:
            for start in range(0, len(sites), GROUP):
                decoder.decode(sites[start : start + GROUP], *model.nets[2 * (plane > 0) :][:2])
    decoder.finish()
    components = (
        [decoder.tiles[first : first + h * w].reshape(h, w, 64) for first, h, w in own]
        for own in grids
    )
    return b"".join(join(recipe, components) for recipe in recipes)


def read_model(payload: bytes) -> Model:
    fields = parse(schemas.JpegModel, payload)
    require(fields.thorough in (b"", b"\x01"), "a model is of an unknown kind")
    require(fields.dictionary.size <= MAX_DICTIONARY, "a dictionary is over the limit")
    inputs = 2 * [BOUND_INPUTS, THOROUGH_INPUTS if fields.thorough else VALUE_INPUTS]
    nets = map(raster.read_layers, (net.layers for net in fields.nets), inputs)
    return Model([*nets], string(fields.dictionary), bool(fields.thorough))


def read_recipes(body: Any, dictionary: bytes) -> list[Recipe]:
    require(1 <= body["count"] <= MAX_IMAGES, "a block has too many photos, or none")
    lengths = column(body.lengths, body["count"])
    require(sum(lengths) <= MAX_TEXT, "a block's recipes are over the limit")
    return [*map(read_recipe, cut(zstd_frame(body.recipes, sum(lengths), dictionary), lengths))]


def list_frames(recipes: list[Recipe], backs: list[int]) -> tuple[list[Frame], list[int]]:
    """The block's frames, and the number of each one's reference or -1."""
    frames: list[Frame] = []
    outer, parents = [], []
    for number, (recipe, back) in enumerate(zip(recipes, backs, strict=True)):
        require(0 <= back <= number, "a reference lies outside its block")
        require(recipes[number - back].frame.grids == recipe.frame.grids, "a reference differs")
        outer.append(len(frames))
        frames += recipe.frames()
        parents.append(outer[number - back] if back else -1)
        parents += [-1] * (len(frames) - len(parents))
    return frames, parents


def wavefront(
    frames: list[Frame], grids: list[list[Grid]], parents: list[int], plane: int
) -> list[list[Site]]:
    """The tiles of each step, in coding order."""
    present = [number for number, own in enumerate(grids) if plane < len(own)]
    places = {number: place for place, number in enumerate(present)}
    images = [Image(*grids[n][plane][1:], places.get(parents[n], -1)) for n in present]
    entries = []
    for number, (start, n) in enumerate(sorted(zip(raster.schedule(images), present, strict=True))):
        steps = frames[n].steps.get(frames[n].components[plane].table, [1] * 64)
        reference = grids[parents[n]][plane] if parents[n] >= 0 else None
        for y, x in np.ndindex(grids[n][plane][1:]):
            own = site(grids[n], plane, reference, steps, y, x)._replace(grid=number)
            entries.append((start + ROW_LAG * y + x, start, n, y, own))
    return [[e[-1] for e in step] for _, step in groupby(sorted(entries), lambda e: e[0])]


def site(
    grids: list[Grid], plane: int, reference: Grid | None, steps: list[int], y: int, x: int
) -> Site:
    own = grids[plane]
    above = own.tile(y - 1, x) if y else own.tile(y, x - 1) if x else NO_TILE
    left = own.tile(y, x - 1) if x else above
    right = own.tile(y - 1, x + 1) if y and x + 1 < own.width else above
    third, fourth = right, own.tile(y - 1, x - 1) if x and y else left
    if plane:
        third = grids[0].over(own, y, x)
        fourth = grids[plane - 1].over(own, y, x) if plane > 1 else right
    if reference:
        fourth = reference.tile(y, x)
    aligned = plane > 0 and own[1:] == grids[0][1:]
    flags = x > 0, y > 0, reference is not None, plane > 1, aligned
    return Site(own.tile(y, x), (left, above, third, fourth), steps, *flags)


class TileDecoder:
    def __init__(self, count: int, escapes: bytes, symbols: bytes) -> None:
        self.tiles = np.zeros((count + 1, 64), np.int64)
        self.escapes = raster.FlagDecoder(escapes)
        self.start(symbols)

    def start(self, symbols: bytes) -> None:
        self.symbols, self.in_segment = raster.SymbolDecoder(symbols), 0

    def begin_plane(self, steps: list[list[Site]]) -> None:
        """Only a thorough decoder has anything to do here."""

    def decode(self, group: list[Site], bound_net: list[Layer], value_net: list[Layer]) -> None:
        bounds: list[int] = []
        for start in range(0, len(group), STATES):
            sites = group[start : start + STATES]
            mixture = predict_bounds(self.tiles, sites, bound_net)
            bounds += self.read(mixture, sites, BOUNDS, [0] * len(sites))
        require(max(bounds) <= LAST_DIAGONAL, "a bound is too large")
        ranked = sorted(zip(bounds, group, strict=True), key=lambda pair: -pair[0])
        for start in range(0, len(group), STATES):
            self.decode_batch(ranked[start : start + STATES], value_net)
        self.end_group()

    def decode_batch(self, whole: list[tuple[int, Site]], net: list[Layer]) -> None:
        detail = self.detail([own for _, own in whole])
        for z in reversed(range(64)):
            if batch := [pair for pair in whole if pair[0] >= DIAGONALS[z]]:
                sites = [own for _, own in batch]
                mixture, centre = predict_values(self.tiles, batch, z, net, detail)
                symbols = self.read(mixture, sites, z, (128 - centre).tolist())
                values = short(np.array([*map(self.unescaped, symbols)]) - 128 + centre)
                self.tiles[[own.tile for own in sites], z] = values
                if detail:
                    detail.learn(z, values)

    def detail(self, sites: list[Site]) -> Detail | None:
        return None

    def read(self, mixture: Mixture, sites: list[Site], z: int, origins: list[int]) -> list[int]:
        symbols: list[int] = self.symbols.decode(mixture).tolist()
        self.in_segment += len(symbols)
        return symbols

    def unescaped(self, symbol: int) -> int:
        if 0 < symbol < 255:
            return symbol
        bits, number = 0, 1
        while bits < ESCAPE_BITS and self.escapes.decode(2 * bits):
            bits += 1
        for _ in range(bits):
            number = 2 * number + self.escapes.decode(2 * bits + 1)
        return 254 + number if symbol else 1 - number

    def end_group(self) -> None:
        if self.in_segment >= SEGMENT:
            rest, self.symbols.words = self.symbols.words[::-1], []
            self.symbols.finish()
            self.start(np.array(rest, "<u4").tobytes())

    def finish(self) -> None:
        self.symbols.finish()


class ThoroughDecoder(TileDecoder):
    def start(self, symbols: bytes) -> None:
        require(not symbols, "a thorough model has no rANS symbols")
        self.tile_steps = np.ones_like(self.tiles)

    def begin_plane(self, steps: list[list[Site]]) -> None:
        self.learner = Learner(self.escapes.coder)
        self.sites = {own.tile: own for step in steps for own in step}
        for own in self.sites.values():
            self.tile_steps[own.tile] = own.steps

    def detail(self, sites: list[Site]) -> Detail:
        tiles, steps = [], []
        for own in sites:
            sides = [self.sites.get(tile) for tile in own.neighbours[:2]]
            outer = [side.neighbours[n] if side else NO_TILE for n in (2, 3) for side in sides]
            tiles.append([*own.neighbours, *outer])
            third = own.neighbours[2]
            fourth = own.tile if own.referenced else own.neighbours[3]
            steps.append([own.tile, own.tile, third, fourth, third, third, fourth, fourth])
        return Detail(self.tiles[tiles], self.tile_steps[steps])

    def read(self, mixture: Mixture, sites: list[Site], z: int, origins: list[int]) -> list[int]:
        return self.learner.read(mixture, z, origins, [own.grid % MEMORIES for own in sites])

    def end_group(self) -> None:
        """There are no segments."""

    def finish(self) -> None:
        """The binary coder's end is not checked."""


def predict_bounds(tiles: Ints, sites: list[Site], net: list[Layer]) -> Mixture:
    _, neighbours, steps, has_left, has_above, referenced, late, aligned, _ = fields(sites)
    around = tiles[neighbours.T]
    bounds = ((around != 0) * DIAGONALS).max(axis=2)
    features = [
        *(36 + 4 * bounds),
        *(24 + log(size(around[:, :, 1:]).sum(axis=2))),
        *(48 + log(steps[:, [4, 24, 48, 63]].T)),
        64 + 8 * has_left + 16 * has_above,
        *(64 + 16 * flag for flag in (referenced, late, aligned)),
    ]
    spikes = table([0, LAST_DIAGONAL, bounds[0], bounds[1], bounds[3]])
    return Mixture(
        run_net(net, clamp(table(features), 0, 127)), 32 * (bounds[0] + bounds[1]), spikes
    )


def predict_values(
    tiles: Ints, batch: list[tuple[int, Site]], z: int, net: list[Layer], detail: Detail | None
) -> tuple[Mixture, Ints]:
    """With the centres."""
    bounds, (v, u) = np.array([bound for bound, _ in batch]), ZIGZAG[z]
    at, neighbours, steps, has_left, has_above, referenced, late, aligned, _ = fields(
        [site for _, site in batch]
    )
    own, around = tiles[at], tiles[neighbours.T]

    def edge(other: Ints, line: Ints, frequency: int) -> Ints:
        theirs, ours = (short(t[:, line] * steps[:, line]) for t in (other, own))
        theirs = theirs * (-1) ** np.arange(8)
        gap = -(theirs + ours) @ SLOPE if frequency else (theirs - ours) @ LEVEL
        return clamp(wrap((gap >> 4) * (16384 // steps[:, z]) + 8192) >> 14, -32767, 32767)

    left = has_left * edge(around[0], PLACES[v], u)
    above = has_above * edge(around[1], PLACES[:, u], v)
    copy, guess = around[3, :, z].copy(), left * (u == 0) + above * (v == 0)
    if z:
        guess = np.where(referenced, 6 * copy + (guess >> 2), guess)
    else:
        guess = np.where(referenced, 8 * copy, guess * (2 - has_left * has_above))
    centre = (guess + 4) >> 3
    zero, base = (128 - centre, 0) if z else (128, 4 * centre)
    last = np.where(referenced, copy - centre + 128, zero - 2)
    spikes = clamp(table([zero, zero + 1, zero - 1, zero + 2, last]), 0, 255)

    def near(values: Ints, *offsets: tuple[int, int]) -> Ints:
        """The sum of the values at these offsets from the place, where they exist."""
        places = [PLACES[v + a, u + b] for a, b in offsets if 0 <= v + a < 8 and 0 <= u + b < 8]
        total: Ints = values[..., places].sum(axis=-1)
        return total

    around[:, :, 0] = 0
    here, sizes, edges = around[:, :, z], size(own), np.array([left, above]) - base
    done = around * ((np.arange(64) > z) & (bounds[:, None] >= DIAGONALS))
    total, totals = sizes.sum(axis=1), size(done).sum(axis=2)
    agreement = (np.minimum(sizes, size(done)) * np.sign(own * done)).sum(axis=2) * np.sign(here)
    missed = size(own - done[3]).sum(axis=1)
    ends_diagonal = z > 0 and DIAGONALS[z - 1] < v + u
    features = [
        *signed_log(here),
        *(48 + log(size(here))),
        *(48 + log(near(size(around), (0, -1), (0, 1), (-1, 0), (1, 0)))),
        48 + log(near(sizes, (0, 1))),
        48 + log(near(sizes, (1, 0))),
        48 + log(near(sizes, (0, 2), (2, 0), (1, 1))),
        48 + log(near(sizes, (1, -1), (-1, 1))),
        32 + log(total),
        24 + log(totals[0] + totals[1]),
        48 + log(sizes[:, PLACES[v]].sum(axis=1)),
        48 + log(sizes[:, PLACES[:, u]].sum(axis=1)),
        *signed_log(edges),
        *(48 + log(abs(edges))),
        48 + 6 * u,
        48 + 6 * v,
        48 + 2 * log(bounds - u - v),
        24 + log(totals[2] + totals[3]),
        48 + log(steps[:, z]),
        48 + log(steps[:, z + 8 * (z < 56)]),
        signed_log(agreement[2]),
        np.where(referenced, 48 + log(missed), signed_log(agreement[3])),
        signed_log(near(own, (0, 2))),
        signed_log(near(own, (2, 0))),
        64 + 24 * (u == 0),
        64 + 24 * (v == 0),
        64 + (total == 0) * (16 + 32 * ends_diagonal),
        64 + 32 * referenced,
        64 + 16 * late,
        64 + 16 * aligned,
        *(detail.features(z, edges) if detail else ()),
    ]
    outputs = run_net(net, clamp(table(features), 0, 127))
    return Mixture(outputs, 8192 + 8 * (guess - 8 * centre), spikes), centre


def fields(sites: list[Site]) -> list[Ints]:
    return [np.array(values, np.int64) for values in zip(*sites, strict=True)]


def table(columns: list[Any]) -> Ints:
    return np.stack(np.broadcast_arrays(*columns), axis=1)


def short(values: Ints) -> Ints:
    return values.astype(np.int16).astype(np.int64)


def signed_log(values: Ints) -> Ints:
    signed: Ints = 64 + np.sign(values) * log(abs(values))
    return signed
