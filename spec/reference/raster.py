"""The raster codec: see raster.md. Each array has a row for each pixel of one step."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsarc.format import schemas
from dsarc.format.limits import MAX_ARENA, MAX_BAND
from spec.reference import pieces
from spec.reference.columns import FormatError, column, parse, require, string
from spec.reference.mixing import Chance, Coder
from spec.reference.pieces import Image

Ints = NDArray[np.int64]

REFERENCE, NO_TAP = 4, 255
PACE, ROW_LAG, REFERENCE_DELAY = 256, 5, 15
STATES, STATE_LOW, TOTAL_BITS = 32, 1 << 31, 23
# fmt: off
RISES = np.array([
    0, 5622, 10923, 15650, 19661, 22923, 25486, 27446, 28913, 29994, 30782,
    31351, 31760, 32052, 32260, 32408, 32513, 32587, 32640, 32678, 32704, 32723,
    32736, 32745, 32752, 32757, 32760, 32762, 32764, 32765, 32766, 32767, 32767,
])
# fmt: on


class Tap(NamedTuple):
    source: int
    dy: int
    dx: int


@dataclass(frozen=True)
class Layer:
    shift: int
    biases: Ints
    weights: Ints


@dataclass(frozen=True)
class Plane:
    number: int
    channel: int
    taps: list[Tap]
    inputs: list[tuple[int, int]]
    linear: Ints
    """Indexed by class, tap and pixel."""
    layers: list[Layer]

    def find(self, source: int, dy: int, dx: int) -> tuple[int, int]:
        """The first tap that covers a pixel, and which of its four that is."""
        for number, tap in enumerate(self.taps):
            if (tap.source, tap.dy) == (source, dy) and 0 <= dx - tap.dx < 4:
                return number, dx - tap.dx
        raise FormatError("a model lacks a tap that it needs")


class Pixels(NamedTuple):
    y: Ints
    x: Ints
    height: Ints
    width: Ints
    origin: Ints
    """Where the image begins in a plane."""
    reference: Ints
    """Where its reference begins, or -1."""

    def only(self, chosen: NDArray[Any]) -> "Pixels":
        return Pixels(*(field[chosen] for field in self))

    @property
    def at(self) -> Ints:
        return self.origin + self.y * self.width + self.x

    @property
    def place(self) -> tuple[Ints, Ints]:
        """The column and the row, scaled to 0..127."""
        return self.x * ((1 << 31) // self.width) >> 24, self.y * ((1 << 31) // self.height) >> 24


def decode(data: bytes, models: dict[int, bytes]) -> bytes:
    body = parse(schemas.RasterBody, data)
    require(body.model in models, "a block's model is missing")
    model = read_model(models[body.model])
    bands, channels = pieces.read_bands(body.pieces, len(model)), len(model)
    require(len(body.streams) == len(bands) * channels, "a block has the wrong number of streams")
    samples = np.concatenate(
        [decode_band(band, model, body.streams[i * channels :]) for i, band in enumerate(bands)]
    )
    return pieces.join(body.pieces, samples)


def read_model(payload: bytes) -> list[Plane]:
    planes = parse(schemas.RasterModel, payload).planes
    require(1 <= len(planes) <= 4, "a model has too many planes, or none")
    channels = sorted(plane.channel for plane in planes)
    require(channels == [*range(len(planes))], "a model's planes do not match its channels")
    return [read_plane(number, fields) for number, fields in enumerate(planes)]


def read_plane(number: int, fields: Any) -> Plane:
    taps = [Tap(tap.source, tap.dy, tap.dx) for tap in fields.taps]
    inputs = [(entry.tap, entry.minus) for entry in fields.inputs]
    require(len(taps) <= 24 and len(inputs) <= 28, "a plane has too many taps or inputs")
    for source, dy, dx in taps:
        require(source < 8 and source % 4 <= number, "a tap sees a later plane")
        require(-3 <= dy <= 2 and -4 <= dx <= 1, "a tap reaches too far")
        require(source != number or dy < 0 or (dy, dx) == (0, -4), "a tap sees a later pixel")
    for tap, minus in inputs:
        require(tap < len(taps) and (minus < len(taps) or minus == NO_TAP), "an input has no tap")
    layers = read_layers(fields.layers, 4 * len(inputs) + 8)
    linear = signed(column(fields.linear, 32 * len(taps)), 16).reshape(8, len(taps), 4)
    return Plane(number, fields.channel, taps, inputs, linear, layers)


def read_layers(stated: Any, before: int) -> list[Layer]:
    """`before` is the number of inputs."""
    require(1 <= len(stated) <= 4 and stated[-1].width == 16, "a net is misshapen")
    layers = []
    for layer in stated:
        require(layer.width in range(4, 129, 4) and layer.shift <= 24, "a layer is misshapen")
        require(layer.weights.size == layer.width * before, "a layer has the wrong size")
        weights = np.frombuffer(string(layer.weights), np.int8).reshape(layer.width, before)
        biases = signed(column(layer.biases, layer.width), 32)
        layers.append(Layer(layer.shift, biases, weights.astype(np.int64)))
        before = layer.width
    return layers


def signed(values: list[int], bits: int) -> Ints:
    require(all(value >> bits - 1 in (0, -1) for value in values), "a weight is too large")
    return np.array(values, np.int64)


def decode_band(images: list[Image], model: list[Plane], streams: Any) -> NDArray[np.uint8]:
    """A row for each pixel and a column for each channel."""
    size = sum(h * w for h, w, _ in images)
    arena = sum((h + 5) * (w + 8) for h, w, _ in images)
    require(size * len(model) <= MAX_BAND and arena * len(model) <= MAX_ARENA, "a band is too big")
    planes, steps = np.zeros((len(model), size), np.int64), wavefront(images)
    for plane, coded in zip(model, streams, strict=False):
        flags, symbols = FlagDecoder(coded.flags), SymbolDecoder(coded.symbols)
        for pixels in steps:
            rest = decode_repeats(planes, plane.number, pixels, flags)
            for start in range(0, len(rest.x), STATES):
                batch = Pixels(*(field[start : start + STATES] for field in rest))
                planes[plane.number, batch.at] = symbols.decode(predict(planes, plane, batch))
        symbols.finish()
    return planes[np.argsort([plane.channel for plane in model])].T.astype(np.uint8)


def schedule(images: list[Image]) -> list[int]:
    """The step on which each image begins."""
    children: dict[int, list[int]] = {}
    for number, image in enumerate(images):
        children.setdefault(image.parent, []).append(number)
    starts: dict[int, int] = {}
    waiting, pixels = children.get(-1, [])[::-1], 0
    while waiting:
        number = waiting.pop()
        height, width, parent = images[number]
        starts[number] = max(pixels // PACE, starts[parent] + REFERENCE_DELAY if parent >= 0 else 0)
        pixels += height * width
        waiting += children.get(number, [])[::-1]
    require(len(starts) == len(images), "references form a loop")
    return [starts[number] for number in range(len(images))]


def wavefront(images: list[Image]) -> list[Pixels]:
    """The pixels of each step, in coding order."""
    heights, widths, parents = np.array(images).T
    areas = heights * widths
    origins, image = np.cumsum(areas) - areas, np.repeat(np.arange(len(images)), areas)
    references = np.where(parents >= 0, origins[parents], -1)
    y, x = np.divmod(np.arange(len(image)) - origins[image], widths[image])
    pixels = Pixels(y, x, heights[image], widths[image], origins[image], references[image])
    image_start = np.array(schedule(images))[image]
    row_start = image_start + ROW_LAG * y
    step = row_start + x
    order = np.lexsort((image, image_start, row_start, step))  # the last key counts most
    return [pixels.only(part) for part in np.split(order, 1 + np.flatnonzero(np.diff(step[order])))]


def read_taps(planes: Ints, own: int, pixels: Pixels, taps: list[Tap]) -> Ints:
    """Indexed by pixel, tap, and place in the tap. `own` is the plane being decoded."""
    source, dy, dx = np.array(taps).T[:, None, :, None]
    y, x, height, width, origin, reference = (field[:, None, None] for field in pixels)
    above_top = (y == 0) & (dy < 0)
    row = y + np.where(above_top, 0, dy)
    across = x + np.where(above_top, -4, dx) + np.arange(4)
    row, across = clamp(row - (across < 0), 0, height - 1), clamp(across, 0, width - 1)
    plane = source % REFERENCE - ((source == own) & (y == 0) & (x == 0))
    start = np.where(source >= REFERENCE, reference, origin)
    return np.where((plane >= 0) & (start >= 0), planes[plane, start + row * width + across], 0)


def decode_repeats(planes: Ints, own: int, pixels: Pixels, flags: "FlagDecoder") -> Pixels:
    """Fills in the flat pixels that repeat their neighbours, and returns all the others."""
    near = [Tap(own, 0, -4), Tap(own, -1, -1), Tap(own, -2, -1)]
    guides = [Tap(max(own - 1, 0), 0, -1), Tap(REFERENCE + own, 0, 0)]
    taps = read_taps(planes, own, pixels, near + guides)
    west = taps[:, 0, 3]
    flat = (taps[:, :3] == west[:, None, None]).all(axis=(1, 2)) & (pixels.x + pixels.y > 0)
    across, down = pixels.place
    contexts = (across >> 4) + 8 * (down >> 4)
    contexts += 64 * ((own > 0) & (taps[:, 3, 0] != taps[:, 3, 1]))
    contexts += 128 * ((pixels.reference >= 0) & (taps[:, 4, 0] != west))
    repeats = np.zeros(len(west), bool)
    repeats[flat] = [flags.decode(context) for context in contexts[flat].tolist()]
    planes[own, pixels.at[repeats]] = west[repeats]
    return pixels.only(~repeats)


def predict(planes: Ints, plane: Plane, pixels: Pixels) -> "Mixture":
    own, sources = plane.number, [tap.source for tap in plane.taps]
    taps = read_taps(planes, own, pixels, plane.taps)
    top, left, right = pixels.y == 0, pixels.x == 0, pixels.x == pixels.width - 1
    referenced = pixels.reference >= 0

    def landmark(source: int, dy: int, dx: int) -> Ints:
        tap, place = plane.find(source, dy, dx)
        return taps[:, tap, place]

    def less(anchors: dict[int, Ints]) -> Ints:
        return taps - np.array([anchors[source] for source in sources]).T[:, :, None]

    north = landmark(own, -1, 0)
    west = {source: landmark(source, 0, -1) for source in set(sources)}
    centre = {source: landmark(source, 0, 0) for source in set(sources) - {own}}

    classes = np.where(top, 1, np.where(left, 2, 3 * right)) + 4 * referenced
    total = (west[own] << 10) + (plane.linear[classes] * less(west)).sum(axis=(1, 2))
    prediction = clamp(total >> 4, 0, 255 * 64)
    guess = centre[own] = (prediction + 32) >> 6

    copy = np.full(len(guess), 255, np.int64)
    if own - 1 in sources:
        copy = clamp(west[own] + centre[own - 1] - west[own - 1], 0, 255)
    if REFERENCE + own in sources:
        copy = np.where(referenced, centre[REFERENCE + own], copy)
    seen = taps[:, np.equal(sources, own)]
    spikes = np.array([seen.min(axis=(1, 2)), seen.max(axis=(1, 2)), west[own], north, copy]).T

    centred = less(centre)
    runs = [centred[:, a] - (0 if b == NO_TAP else centred[:, b]) for a, b in plane.inputs]
    extras = [
        guess >> 1,
        *pixels.place,
        64 + prediction - 64 * guess,
        64 + 32 * right - 32 * left,
        64 + 32 * top,
        64 + 32 * referenced,
        squash(copy - guess),
    ]
    features = np.hstack([*map(squash, runs), np.array(extras).T])
    return Mixture(run_net(plane.layers, features), prediction, spikes)


def squash(difference: Ints) -> Ints:
    size = abs(difference)
    lines = np.array([3 * size, size + 8, (size >> 1) + 16, (size >> 3) + 34])
    squashed: Ints = 64 + np.sign(difference) * np.minimum(lines.min(axis=0), 63)
    return squashed


def run_net(layers: list[Layer], activations: Ints) -> Ints:
    for layer in layers:
        outputs = wrap(activations @ layer.weights.T + layer.biases) >> layer.shift
        activations = clamp(outputs, 0, 127)
    return outputs


def rise(logit: Ints) -> Ints:
    size = np.minimum(abs(logit), 8191)
    low, high = RISES[size >> 8], RISES[(size >> 8) + 1]
    height: Ints = np.sign(logit) * (low + ((high - low) * (size & 255) >> 8))
    return height


def clamp(values: Ints, low: int, high: int | Ints) -> Ints:
    return np.minimum(np.maximum(values, low), high)


def wrap(values: Ints) -> Ints:
    return values.astype(np.int32).astype(np.int64)


class Mixture:
    """Five spikes and three logistic curves for each pixel."""

    def __init__(self, outputs: Ints, prediction: Ints, spikes: Ints) -> None:
        self.prediction, self.spikes = prediction, spikes
        left, parts = np.full(len(outputs), 32760), []
        for share in 32768 + rise(outputs[:, :7]).T:
            parts.append(left * share >> 16)
            left = left - parts[-1]
        weights = np.array([*parts, left]).T
        self.spike_weights, self.curve_weights = weights[:, :5], weights[:, 5:]
        self.shifts = outputs[:, 7:10]
        log = clamp(wrap(outputs[:, 10:13] + 3584), 0, 6143)
        self.slopes = (512 + (log & 511)) << (log >> 9) >> 6

    def mass_below(self, values: Ints) -> Ints:
        """For values in 1..255."""
        distance = (64 * values - 32 - self.prediction)[:, None]
        logits = (distance * self.slopes >> 7) - clamp(self.shifts, -(1 << 23), 1 << 23)
        curves = (self.curve_weights * (32768 + rise(logits))).sum(axis=1)
        spikes = (self.spike_weights * (self.spikes < values[:, None])).sum(axis=1)
        mass: Ints = ((curves + 65536 * spikes) >> 8) + 8 * values
        return mass


class FlagDecoder:
    def __init__(self, data: bytes) -> None:
        self.coder, self.chances = Coder(data), [Chance() for _ in range(256)]

    def decode(self, context: int) -> bool:
        return self.coder.adaptive(self.chances[context])


class SymbolDecoder:
    def __init__(self, data: bytes) -> None:
        require(len(data) >= 8 * STATES and len(data) % 4 == 0, "the symbols are cut short")
        self.states: list[int] = np.frombuffer(data, "<u8", STATES).tolist()
        """In the order in which they are next used."""
        self.words: list[int] = np.frombuffer(data[8 * STATES :], "<u4").tolist()[::-1]

    def decode(self, mixture: Mixture) -> Ints:
        """Up to one symbol for each state."""
        count = len(mixture.prediction)
        slots = np.array([state % (1 << TOTAL_BITS) for state in self.states[:count]])
        values = starts = np.zeros(count, np.int64)
        ends = np.full(count, 1 << TOTAL_BITS, np.int64)
        for bit in (128, 64, 32, 16, 8, 4, 2, 1):
            mass = mixture.mass_below(values + bit)
            reached = mass <= slots
            values = values + bit * reached
            starts, ends = np.where(reached, mass, starts), np.where(reached, ends, mass)
        for size, offset in zip((ends - starts).tolist(), (slots - starts).tolist(), strict=True):
            state = (self.states.pop(0) >> TOTAL_BITS) * size + offset
            if state < STATE_LOW:
                require(self.words, "the symbols are cut short")
                state = state << 32 | self.words.pop()
            self.states.append(state)
        return values

    def finish(self) -> None:
        require(not self.words and set(self.states) == {STATE_LOW}, "the symbols do not end well")
