"""Fits the JPEG codec's two nets for the first component, or for the others."""

from collections.abc import Generator, Sequence

import numpy as np
from numpy.typing import NDArray

from dsarc import kernels
from dsarc.codecs.jpeg import KernelTiles
from dsarc.format.jpeg import net_inputs
from dsarc.format.raster import Layer
from dsarc.train.design import Effort, hidden_widths
from dsarc.train.fit import ROUND, learning_rates, round_count
from dsarc.train.net import BATCH, Net
from dsarc.train.samples import SAMPLE

_SURVEY_TILES = 1024
_TILE = 64


def fit_nets(
    sets: Sequence[KernelTiles], tiles: int, later_planes: bool, effort: Effort, thorough: bool
) -> Generator[float, None, list[tuple[Layer, ...]]]:
    """`tiles` is how many those planes have. Yields the share of the work done in each round."""

    def draw(seed: int, gap: int) -> list[NDArray[np.void]]:
        room = tiles // gap + len(sets)
        drawn, counts = [np.empty(room, SAMPLE), np.empty(room * _TILE, SAMPLE)], [0, 0]
        for number, tile_set in enumerate(sets):
            spare = (samples[count:] for samples, count in zip(drawn, counts, strict=True))
            added = kernels.jpeg_sample(
                tile_set, later_planes, thorough, seed << 32 | number, gap, *spare
            )
            counts = [count + more for count, more in zip(counts, added, strict=True)]
        return [samples[:count] for samples, count in zip(drawn, counts, strict=True)]

    drawn = draw(0, max(tiles // _SURVEY_TILES, 1))
    values = tiles * len(drawn[1]) // max(len(drawn[0]), 1)
    inputs = net_inputs(thorough)
    nets = [
        Net(inputs[0], hidden_widths(tiles, effort)[-1:], typical_error=1),
        Net(inputs[1], _value_widths(values, effort, thorough), typical_error=1),
    ]
    rounds, gap = round_count(values, effort), max(values // ROUND, 1)
    for done in range(rounds):
        if (gap > 1 or not done) and len((fresh := draw(1 + done, gap))[0]):
            drawn = fresh
        first, last = (rate / (1 + thorough) for rate in learning_rates(done, rounds))
        for net, samples, steps in zip(
            nets, drawn, (ROUND // BATCH // 8, ROUND // BATCH), strict=True
        ):
            net.learn(samples, steps, (first, last), done)
        yield 1 / rounds
    return [net.layers() for net in nets]


def _value_widths(values: int, effort: Effort, thorough: bool) -> tuple[int, ...]:
    """A thorough net has more weights for each neuron, so it takes more values to pay for one."""
    plain = hidden_widths(values, effort)
    return (hidden_widths(values // 8, effort) or plain) if thorough else plain
