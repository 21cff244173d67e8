"""Fits scikit-learn's linear and logistic regressions, and predicts from their stored weights.

Weights are rounded to fixed point, so that every sum is exact in float64. The decoder then agrees
with the encoder, in whatever order BLAS adds.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, LogisticRegression

from tools.papers.images import Samples

# How many pixels each predictor is fitted to. All of MNIST's would take gigabytes, or hours.
TRAINING_PIXELS = {"linear": 500_000, "logistic": 12_000}

Weights = NDArray[np.int32]
"""Inputs and then the bias, by channels, by outputs: one value, or a score for each level."""

_ONE = 1 << 20
_LIMIT = 2047
_LEVELS = 256
_ITERATIONS = 100
_INVERSE_PENALTY = 1e4  # The predictor need not generalise, so it is left to overfit.


def fit(predictor: str, contexts: Samples, pixels: Samples) -> Weights:
    fit_channel = _fit_linear if predictor == "linear" else _fit_logistic
    weights = np.stack([fit_channel(contexts, channel) for channel in pixels.T], axis=1)
    return np.asarray(np.rint(weights.clip(-_LIMIT, _LIMIT) * _ONE), np.int32)


@dataclass(frozen=True, slots=True)
class Predictor:
    slopes: NDArray[np.float64]
    biases: NDArray[np.float64]

    @classmethod
    def of(cls, weights: Weights) -> "Predictor":
        return cls(weights[:-1].reshape(len(weights) - 1, -1) / _ONE, weights[-1] / _ONE)

    def predict(self, contexts: Samples) -> Samples:
        if self.biases.shape[1] == 1:
            values = np.rint(self._outputs(contexts)[..., 0])
            return np.asarray(values.clip(0, _LEVELS - 1), np.uint8)
        # Scoring every level is slow, and about half of MNIST's contexts are blank.
        inked = contexts.any(axis=1)
        levels = np.empty((len(contexts), len(self.biases)), np.uint8)
        levels[:] = self.biases.argmax(axis=1)
        levels[inked] = self._outputs(contexts[inked]).argmax(axis=2)
        return levels

    def _outputs(self, contexts: Samples) -> NDArray[np.float64]:
        outputs = (contexts.astype(np.float64) @ self.slopes).reshape(-1, *self.biases.shape)
        outputs += self.biases
        return outputs


def _fit_linear(contexts: Samples, targets: Samples) -> NDArray[np.float64]:
    model = LinearRegression().fit(contexts.astype(np.float64), targets.astype(np.float64))
    return np.append(model.coef_, model.intercept_)[:, None]


def _fit_logistic(contexts: Samples, targets: Samples) -> NDArray[np.float64]:
    levels = np.unique(targets)
    weights = np.zeros((contexts.shape[1] + 1, _LEVELS))
    weights[-1] = -_LIMIT
    weights[-1, levels] = 0
    if len(levels) == 1:
        return weights
    model = LogisticRegression(C=_INVERSE_PENALTY, max_iter=_ITERATIONS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "The number of unique classes")
        model.fit(contexts.astype(np.float32) / _LEVELS, targets)
    # Of two levels, scikit-learn scores only the second, against zero for the first.
    scored = levels[-len(model.coef_) :]
    weights[:-1, scored] = model.coef_.T / _LEVELS
    weights[-1, scored] = model.intercept_
    return weights
