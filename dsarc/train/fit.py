"""Fits one plane's predictor, in short rounds so that planes can share few threads evenly."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from dsarc.codecs.arena import kernel_model
from dsarc.format.raster import EXTRA_INPUTS, Plane
from dsarc.train.design import Effort, blank_plane, hidden_widths
from dsarc.train.linear import fit_linear
from dsarc.train.net import BATCH, Net
from dsarc.train.samples import Population

ROUND = 1 << 16
_SURVEY = 1 << 14
_LINEAR_SAMPLES = 40_000
_PEAK_RATE = 0.01
_MOST_PASSES = 40
_WIDE_VIEW_FROM = 150_000


@dataclass(frozen=True, slots=True)
class Fitted:
    plane: Plane
    bits: float
    """An estimate of the coded plane's size."""


def fit_plane(
    population: Population, number: int, references: bool, effort: Effort
) -> Generator[float, None, Fitted]:
    """Yields the share of the work done in each round."""
    busy = _count_busy(population, number)
    wide_view = effort.wide_view and busy >= _WIDE_VIEW_FROM
    plane = blank_plane(population.channels, number, references, wide_view)
    samples, differences = population.draw(
        kernel_model(number, plane), 1, max(1, busy // _LINEAR_SAMPLES), 4 * len(plane.taps) + 1
    )
    plane = replace(plane, linear=fit_linear(differences, samples["class"]))
    yield 0

    model, gap = kernel_model(number, plane), max(1, busy // ROUND)
    samples, _ = population.draw(model, 2, gap)
    error = float(np.median(np.abs(samples["residual"]))) / 64 if len(samples) else 0
    net = Net(4 * len(plane.inputs) + EXTRA_INPUTS, hidden_widths(busy, effort), error)
    rounds = round_count(busy, effort) if len(samples) else 0
    bits = 0.0
    for done in range(rounds):
        if done and gap > 1 and len(fresh := population.draw(model, 2 + done, gap)[0]):
            samples = fresh
        bits = net.learn(samples, ROUND // BATCH, learning_rates(done, rounds), done)
        yield 1 / rounds
    return Fitted(replace(plane, layers=net.layers()), bits * busy)


def round_count(symbols: int, effort: Effort) -> int:
    wanted = min(max(int(symbols * effort.passes), effort.fewest_samples), effort.most_samples)
    return -(-min(wanted, symbols * _MOST_PASSES) // ROUND)


def learning_rates(done: int, rounds: int) -> tuple[float, float]:
    """At the start and at the end of a round."""
    return _PEAK_RATE * (1 - done / rounds), _PEAK_RATE * (1 - (done + 1) / rounds)


def _count_busy(population: Population, number: int) -> int:
    """About how many of the plane's pixels are not in flat areas."""
    model = kernel_model(number, blank_plane(population.channels, number, False, False))
    gap = max(1, population.pixels // _SURVEY)
    while (found := len(population.draw(model, 0, gap)[0])) < 256 and gap > 16:
        gap //= 8
    return found * gap
