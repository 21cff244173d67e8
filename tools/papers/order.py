"""Puts images in a random order, or in that of a walk over their kNN graph's spanning tree."""

import math

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, depth_first_order, minimum_spanning_tree
from sklearn.neighbors import NearestNeighbors

from tools.papers.images import Indices, Samples

# A search costs about the same for any k, so it finds enough neighbours for k to grow into.
_SPARE = 4


def arrange(images: Samples, order: str, seed: int) -> Indices:
    if order == "random":
        return np.random.default_rng(seed).permutation(len(images))
    tree = minimum_spanning_tree(_connected_graph(images))
    return np.asarray(depth_first_order(tree, 0, directed=False)[0], np.intp)


def _connected_graph(images: Samples) -> csr_matrix:
    """The exact Euclidean kNN graph with the least k, from ln n up, that leaves it in one piece."""
    count = len(images)
    search = NearestNeighbors(algorithm="brute").fit(images.reshape(count, -1).astype(np.float32))
    k = max(int(math.log(count)), 1)
    while True:
        distances, neighbours = search.kneighbors(n_neighbors=min(_SPARE * k, count - 1))
        while k <= neighbours.shape[1]:
            # SciPy reads a length of zero as no edge. Lengthening all alike keeps the same tree.
            lengths = distances[:, :k].ravel() + 1
            graph = csr_matrix(
                (lengths, neighbours[:, :k].ravel(), np.arange(count + 1) * k), (count, count)
            )
            if connected_components(graph, directed=False)[0] == 1:
                return graph
            k += 1
