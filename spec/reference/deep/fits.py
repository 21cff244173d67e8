"""Least squares: see "Fits" in deep.md."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spec.reference.mixing import clamp

INVERSES = 120, 108, 98, 89, 82, 76, 71, 66
MAX_TAP = 8 << 14


class Fit:
    def __init__(self, taps: int) -> None:
        self.sums = np.zeros((taps + 1, taps), np.int64)
        """The last row has the products with the target."""
        self.weights = np.zeros(taps, np.int64)
        self.batch: list[NDArray[np.int64]] = []

    def apply(self, taps: Sequence[int]) -> int:
        return int(self.weights @ np.array(taps)) >> 10

    def improve(self, ridge: int) -> None:
        matrix = self.sums[:-1] + ridge * np.eye(len(self.weights), dtype=np.int64)
        errors = (self.sums[-1] << 14) - self.weights @ matrix
        for i in [*range(len(matrix))] * 2:
            square, weight = int(matrix[i, i]), int(self.weights[i])
            top = square.bit_length() - 1
            wanted = int(errors[i]) * INVERSES[square >> top - 3 & 7] >> top + 6
            self.weights[i] = clamp(weight + (wanted + 1 >> 1), -MAX_TAP, MAX_TAP)
            errors -= matrix[i] * (self.weights[i] - weight)

    def slide(self, ahead: "Fit", above: "Fit", fading: int) -> None:
        self.sums += ahead.sums - (self.sums >> fading)
        self.weights = self.weights + above.weights >> 1

    def observe(
        self, column: "Fit", taps: Sequence[int], target: int, gain: int, fading: int
    ) -> None:
        x = np.clip([*(tap * gain >> 8 for tap in taps), target * gain + 128 >> 8], -2047, 2047)
        products = np.outer(x, x[:-1])
        self.sums += products
        column.sums += products - (column.sums >> fading)
        column.weights = self.weights.copy()

    def observe_broadly(self, taps: Sequence[int], target: int, gain: int) -> None:
        self.batch.append(np.clip(np.array([*taps, target]) * gain + 128 >> 8, -511, 511))
        if len(self.batch) == 64:
            x, self.batch = np.array(self.batch), []
            self.sums += (x.T @ x[:, :-1] >> 3) - (self.sums >> 9)
            self.improve(256)
