"""Nearest neighbours among thumbnails, by the method whose start-up pays at that size."""

import warnings

import numpy as np
from numpy.typing import NDArray

from dsarc.order.thumbnails import Thumbnails

Indices = NDArray[np.int64]

SKLEARN_FROM = 30_000
DESCENT_FROM = 150_000

_PAIRS_AT_ONCE = 1 << 19


def nearest(points: Thumbnails, k: int) -> Indices:
    """For each point, `k` that are near it, itself usually among them."""
    if len(points) < SKLEARN_FROM:
        return nearest_exactly(points, points, k)
    if len(points) < DESCENT_FROM:
        from sklearn.neighbors import NearestNeighbors
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):  # ties then fall the same way on every machine
            floats = points.astype(np.float64)
            search = NearestNeighbors(n_neighbors=k, algorithm="brute").fit(floats)
            return np.asarray(search.kneighbors(floats, return_distance=False), np.int64)
    from pynndescent import NNDescent

    with warnings.catch_warnings(action="ignore"):
        graph = NNDescent(points.astype(np.float32), n_neighbors=k, random_state=0, n_jobs=1)
    return np.maximum(graph.neighbor_graph[0], 0).astype(np.int64)  # -1 marks a missing one


def nearest_exactly(queries: Thumbnails, points: Thumbnails, k: int) -> Indices:
    """The `k` points nearest to each query, nearest first, and of equals the earliest first."""
    # Centred, the dot products are whole numbers that the chosen type holds exactly.
    kind = np.float32 if points.shape[1] <= 1024 else np.float64
    centred = points.astype(kind) - 128
    count = len(points)
    own = np.einsum("ij,ij->i", centred, centred).astype(np.float64) * count + np.arange(count)
    found = []
    step = max(_PAIRS_AT_ONCE // count, 64)
    for start in range(0, len(queries), step):
        products = (queries[start : start + step].astype(kind) - 128) @ centred.T
        keys = np.multiply(products, -2.0 * count, dtype=np.float64)
        keys += own  # distance * count + index, less a constant for the query
        keys.partition(k - 1, axis=1)
        found.append(np.sort(keys[:, :k], axis=1).astype(np.int64) % count)
    return np.concatenate(found)


def distances(points: Thumbnails, edges: Indices) -> Indices:
    """The squared length of each edge."""
    lengths = np.empty(len(edges), np.int64)
    step = max(_PAIRS_AT_ONCE // points.shape[1], 1)
    for start in range(0, len(edges), step):
        ends = edges[start : start + step]
        gaps = points[ends[:, 0]].astype(np.int32) - points[ends[:, 1]]
        lengths[start : start + step] = np.einsum("ij,ij->i", gaps, gaps)
    return lengths
