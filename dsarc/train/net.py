"""A plane's net while it is trained, and its rounding into a model's layers."""

from itertools import pairwise

import numpy as np
from blake3 import blake3
from numpy.typing import NDArray

from dsarc import kernels
from dsarc.format.raster import OUTPUTS, Layer

BATCH = 256

# As in kernels/raster/train.c.
_WEIGHT_BITS = 6
_ACTIVATION_BITS = 4
_LOGIT_BITS = 9
_INPUT_CENTRE = 64


class Net:
    def __init__(self, inputs: int, hidden: tuple[int, ...], typical_error: float) -> None:
        self._shapes = [*pairwise((inputs, *hidden, OUTPUTS))]
        count = sum((before + 1) * width for before, width in self._shapes)
        self._state = np.zeros((3, count), np.float32)  # weights, then Adam's two averages
        self._state[2] = 100
        # A hash is the same noise in every version of every library.
        noise = np.frombuffer(blake3(b"dsarc").digest(count), np.int8)
        self._state[0] = noise / np.float32(128)
        *inner, last = self._matrices()
        for matrix in inner:
            matrix *= np.sqrt(np.float32(2 / len(matrix)))
            matrix[-1] = 0.25
        last *= 0.03 if inner else 0
        last[:, 13:] = 0
        slope = 2.0 - int(4 * typical_error + 1).bit_length() + 2
        last[-1] = [*[-5] * 5, -1, 1, 0, 0, 0, slope + 1, slope, slope - 1.5, 0, 0, 0]

    def learn(
        self, samples: NDArray[np.void], steps: int, rates: tuple[float, float], seed: int
    ) -> float:
        """Returns the mean loss in bits. The learning rate runs from the first to the second."""
        widths = bytes(width for _, width in self._shapes)
        return kernels.raster_train(
            self._shapes[0][0], widths, self._state, samples, steps, *rates, seed
        )

    def layers(self) -> tuple[Layer, ...]:
        layers = []
        for number, matrix in enumerate(self._matrices()):
            weights = np.rint(matrix[:-1].T * (1 << _WEIGHT_BITS)).astype(np.int64)
            biases = np.rint(matrix[-1] * (1 << _WEIGHT_BITS + _ACTIVATION_BITS)).astype(np.int64)
            if number == 0:
                biases -= _INPUT_CENTRE * weights.sum(axis=1)
            last = number == len(self._shapes) - 1
            shift = _WEIGHT_BITS + _ACTIVATION_BITS - _LOGIT_BITS if last else _WEIGHT_BITS
            biases += 1 << shift >> 1
            layers.append(Layer(shift, tuple(biases.tolist()), weights.astype(np.int8).tobytes()))
        return tuple(layers)

    def _matrices(self) -> list[NDArray[np.float32]]:
        """A view of each layer's weights, with its biases as the last row."""
        matrices, at = [], 0
        for before, width in self._shapes:
            matrices.append(self._state[0, at : at + (before + 1) * width].reshape(-1, width))
            at += matrices[-1].size
        return matrices
