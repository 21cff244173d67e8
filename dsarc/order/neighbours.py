"""Nearest neighbours among thumbnails, by the method whose start-up pays at that size."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsarc.forks import delaying_forks
from dsarc.order.thumbnails import Thumbnails

Indices = NDArray[np.int64]

EXACT_UP_TO = 24_000

_PAIRS_AT_ONCE = 1 << 18
_CELL = 2000
_SAMPLES_A_CELL = 64


def nearest(points: Thumbnails, k: int, thorough: bool = False) -> Indices:
    """For each point, `k` that are near it, itself usually among them."""
    if len(points) <= EXACT_UP_TO:
        return nearest_exactly(points, points, k)
    with warnings.catch_warnings(action="ignore"):
        return _by_descent(points, k) if thorough else _in_cells(points, k)


def nearest_exactly(queries: Thumbnails, points: Thumbnails, k: int) -> Indices:
    """The `k` points nearest to each query, nearest first, and of equals the earliest first."""
    # Centred, the dot products are whole numbers that the chosen type holds exactly.
    kind: type[np.floating[Any]] = np.float32 if points.shape[1] <= 256 else np.float64
    centred = points.astype(kind) - 128
    lengths = np.einsum("ij,ij->i", centred, centred)
    found = []
    step = max(_PAIRS_AT_ONCE // len(points), 32)
    for start in range(0, len(queries), step):
        # The squared distance, less a constant for each query.
        with delaying_forks():
            scores = (256 - 2 * queries[start : start + step].astype(kind)) @ centred.T
        scores += lengths
        found.append(_lowest(scores, k))
    return np.concatenate(found)


def _in_cells(points: Thumbnails, k: int) -> Indices:
    """Splits the points by k-means, and searches each cell with the points that border on it."""
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    cells = max(len(points) // _CELL, 2)
    sample = points[:: max(len(points) // (cells * _SAMPLES_A_CELL), 1)].astype(np.float64)
    means = KMeans(cells, init="random", n_init=1, max_iter=10, random_state=0)
    # With more threads, the sums' order, and so the cells, would vary.
    with delaying_forks(), threadpool_limits(1):
        centres = np.rint(means.fit(sample).cluster_centers_).astype(np.uint8)
    homes = nearest_exactly(points, centres, 2)
    found = np.empty((len(points), k), np.int64)
    for cell in range(cells):
        inside = np.flatnonzero(homes[:, 0] == cell)
        around = np.flatnonzero((homes == cell).any(axis=1))
        for start in range(0, len(inside), EXACT_UP_TO):  # equal points can crowd into one cell
            queries = inside[start : start + EXACT_UP_TO]
            among = around if len(around) <= 2 * EXACT_UP_TO else queries
            among = np.resize(among, max(len(among), k))
            found[queries] = among[nearest_exactly(points[queries], points[among], k)]
    return found


def _by_descent(points: Thumbnails, k: int) -> Indices:
    """Misses fewer neighbours than cells do, but takes many seconds to compile."""
    from pynndescent import NNDescent

    with delaying_forks():
        graph = NNDescent(points.astype(np.float32), n_neighbors=k, random_state=0, n_jobs=1)
    return np.asarray(np.maximum(graph.neighbor_graph[0], 0), np.int64)  # -1 marks a missing one


def _lowest(scores: NDArray[np.floating[Any]], k: int) -> Indices:
    """The k-th lowest of the minima of some groups bounds a row's k-th lowest, and closely."""
    count = scores.shape[1]
    groups = min(count, 32 * k)
    minima = scores[:, : count // groups * groups].reshape(len(scores), -1, groups).min(axis=1)
    bounds = np.partition(minima, k - 1, axis=1)[:, k - 1 : k]
    places = np.flatnonzero(scores <= bounds)
    rows = places // count
    places = places[np.lexsort((scores.ravel()[places], rows))]
    firsts = np.searchsorted(rows, np.arange(len(scores)))
    return np.asarray(places[firsts[:, None] + np.arange(k)] % count, np.int64)


def distances(points: Thumbnails, edges: Indices) -> Indices:
    """The squared length of each edge."""
    lengths = np.empty(len(edges), np.int64)
    step = max(_PAIRS_AT_ONCE // points.shape[1], 1)
    for start in range(0, len(edges), step):
        ends = edges[start : start + step]
        gaps = points[ends[:, 0]].astype(np.int32) - points[ends[:, 1]]
        lengths[start : start + step] = np.einsum("ij,ij->i", gaps, gaps)
    return lengths
