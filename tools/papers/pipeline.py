"""Predictive coding of ordered images, then Huffman coding, then xz; and all the way back.

The stream is a series of .npy arrays: the stack's shape, the configuration, and then for each
predictor its weights, its starting pixels and its errors. The images' first order is not in it.
"""

import io
import lzma
from typing import NamedTuple

import numpy as np

from tools.papers import huffman
from tools.papers.configuration import Configuration, parse
from tools.papers.contexts import Layout, lay_out
from tools.papers.errors import PapersError
from tools.papers.images import Samples
from tools.papers.predictors import TRAINING_PIXELS, Predictor, fit


class Sizes(NamedTuple):
    huffman: int
    xz: int


def round_trip(images: Samples, configuration: Configuration, seed: int) -> Sizes:
    stream = encode(images, configuration, seed)
    packed = lzma.compress(stream)
    if not np.array_equal(decode(lzma.decompress(packed)), images):
        raise PapersError(f"{configuration} did not give the images back")
    return Sizes(len(stream), len(packed))


def encode(images: Samples, configuration: Configuration, seed: int) -> bytes:
    count, height, width, channels = images.shape
    layout = lay_out(count, height, width, configuration.context)
    stream = io.BytesIO()
    np.save(stream, np.array(images.shape))
    np.save(stream, np.bytes_(str(configuration)))
    predicted = layout.predicted()
    at = layout.sample(TRAINING_PIXELS[configuration.predictor], seed)
    for part in np.hsplit(images.reshape(-1, channels), _predictors(configuration, channels)):
        pixels = np.ascontiguousarray(part)
        weights = fit(configuration.predictor, layout.contexts(pixels, at), pixels[at])
        errors = _errors(pixels, layout, Predictor.of(weights))
        np.save(stream, weights)
        np.save(stream, huffman.encode(pixels.compress(~predicted, axis=0).ravel()))
        np.save(stream, huffman.encode(errors.compress(predicted, axis=0).ravel()))
    return stream.getvalue()


def decode(data: bytes) -> Samples:
    stream = io.BytesIO(data)
    count, height, width, channels = np.load(stream).tolist()
    configuration = parse(np.load(stream).item().decode())
    layout = lay_out(count, height, width, configuration.context)
    parts = [_decode_part(stream, layout) for _ in range(_predictors(configuration, channels))]
    return np.hstack(parts).reshape(count, height, width, channels)


def _predictors(configuration: Configuration, channels: int) -> int:
    return channels if configuration.mode == "triple" else 1


def _errors(pixels: Samples, layout: Layout, predictor: Predictor) -> Samples:
    """Each prediction less its pixel, modulo 256."""
    errors = np.zeros_like(pixels)
    for at in layout.wavefronts():
        errors[at] = predictor.predict(layout.contexts(pixels, at)) - pixels.take(at, axis=0)
    return errors


def _decode_part(stream: io.BytesIO, layout: Layout) -> Samples:
    weights = np.load(stream)
    predicted = layout.predicted()
    pixels = np.empty((len(predicted), weights.shape[1]), np.uint8)
    for chosen in (~predicted, predicted):
        samples = chosen.repeat(pixels.shape[1])
        pixels.ravel()[samples] = huffman.decode(np.load(stream), int(samples.sum()))
    predictor = Predictor.of(weights)
    for at in layout.wavefronts():  # Each error gives way to its pixel.
        pixels[at] = predictor.predict(layout.contexts(pixels, at)) - pixels.take(at, axis=0)
    return pixels
