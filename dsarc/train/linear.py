"""Fits the linear predictor, from which the net measures everything."""

import numpy as np
from numpy.typing import NDArray

from dsarc.forks import delaying_forks
from dsarc.format.raster import CLASSES

_ONE = 1 << 10
_ROUNDS = 3
_HEAVIEST = 32
_RIDGE = 3000.0
_SAMPLES_A_WEIGHT = 3

_Floats = NDArray[np.float64]


def fit_linear(differences: NDArray[np.int16], classes: NDArray[np.uint8]) -> tuple[int, ...]:
    """Weights for each class. A class with too few samples follows the pixels away from edges."""
    inputs = differences.shape[1] - 1
    weights = np.zeros((CLASSES, inputs))
    for number in range(CLASSES):
        rows = differences[classes == number].astype(np.float64)
        prior = weights[number & 4] if number != 1 and number != 5 else np.zeros(inputs)
        weights[number] = _fit(rows, prior) if len(rows) > _SAMPLES_A_WEIGHT * inputs else prior
    return tuple(weights.astype(int).ravel().tolist())


def _fit(rows: _Floats, prior: _Floats) -> _Floats:
    """Reweighted least squares, which nears the least absolute error.

    Everything that meets BLAS is a whole number, so its sums are exact in any order.
    """
    emphasis = np.full(len(rows), 4.0)
    for _ in range(_ROUNDS):
        with delaying_forks():
            products = (rows * emphasis[:, None]).T @ rows
        ridge = _RIDGE * np.eye(len(prior))
        solution = _solve(products[:-1, :-1] + ridge, products[:-1, -1] + _RIDGE * prior / _ONE)
        weights: _Floats = np.clip(np.rint(solution * _ONE / 4) * 4, -8 * _ONE, 8 * _ONE)
        with delaying_forks():
            errors = np.abs(rows @ np.append(weights, -_ONE)) / _ONE
        emphasis = np.ceil(_HEAVIEST / (1 + errors))
    return weights


def _solve(matrix: _Floats, right: _Floats) -> _Floats:
    """Gauss-Jordan elimination. LAPACK would round differently from one CPU to the next."""
    system = np.column_stack([matrix, right])
    for i in range(len(system)):
        row = system[i] / system[i, i]
        system -= system[:, i, None] * row
        system[i] = row
    return system[:, -1]
