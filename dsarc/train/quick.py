"""Fits the quick codec's linear predictors. NumPy would take longer to load than this to run."""

from array import array

from dsarc import kernels
from dsarc.codecs.arena import Buffer
from dsarc.codecs.quick import Layout
from dsarc.format.quick import TAPS

_ONE = 64
_RIDGE = 10_000


def fit_weights(layout: Layout, pixels: Buffer) -> list[int]:
    sums, side = array("q", kernels.quick_survey(layout, pixels)), TAPS + 1
    rows = [[*map(float, sums[at : at + side])] for at in range(0, len(sums), side)]
    return [w for at in range(0, len(rows), side) for w in _solve(rows[at : at + TAPS])]


def _solve(system: list[list[float]]) -> list[int]:
    """Gaussian elimination. A weight is rounded before those that can make up for it."""
    for i in range(TAPS):
        system[i][i] += _RIDGE + system[i][i] / 4096
    for i, pivot in enumerate(system):
        for row in system[i + 1 :]:
            factor = row[i] / pivot[i]
            row[i:] = [own - factor * other for own, other in zip(row[i:], pivot[i:], strict=True)]
    weights = [0] * TAPS
    for i, row in reversed([*enumerate(system)]):
        left = row[TAPS] * _ONE
        for later in range(i + 1, TAPS):
            left -= row[later] * weights[later]
        weights[i] = min(max(round(left / row[i]), -4 * _ONE), 4 * _ONE)
    return weights
