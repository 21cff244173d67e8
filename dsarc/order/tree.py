"""The minimum spanning tree of the kNN graph, walked depth first."""

import math
from dataclasses import dataclass

import numpy as np

from dsarc import kernels
from dsarc.order.neighbours import Indices, distances, nearest
from dsarc.order.thumbnails import Thumbnails


@dataclass(frozen=True, slots=True)
class Tree:
    walk: list[int]
    """Every item once, each after its parent."""
    parents: list[int]
    """Each item's reference, and -1 for the root, which is item 0."""


def similarity_tree(points: Thumbnails, thorough: bool = False) -> Tree:
    """Ties go to the earlier item, so the tree depends only on the points and their order."""
    adjacent: list[list[int]] = [[] for _ in points]
    for a, b in _spanning_edges(points, thorough):
        adjacent[a].append(b)
        adjacent[b].append(a)
    walk, parents, waiting = [], [-1] * len(points), [0]
    while waiting:
        walk.append(item := waiting.pop())
        for child in reversed(adjacent[item]):
            if child != parents[item]:
                parents[child] = item
                waiting.append(child)
    return Tree(walk, parents)


def _spanning_edges(points: Thumbnails, thorough: bool) -> list[list[int]]:
    """Where the graph falls apart, one item of each part joins a further, smaller graph."""
    leaders = np.arange(len(points), dtype=np.uint32)
    items = np.arange(len(points))
    chosen: list[list[int]] = []
    while len(items) > 1:
        edges = items[_graph(points[items], thorough)]
        edges = edges[np.lexsort((edges[:, 1], edges[:, 0], distances(points, edges)))]
        kept = np.zeros(len(edges), np.bool_)
        kernels.join_trees(leaders, edges.astype(np.uint32), kept)
        chosen += edges[kept].tolist()
        items = np.unique(leaders).astype(np.int64)
    return chosen


def _graph(points: Thumbnails, thorough: bool) -> Indices:
    count = len(points)
    k = min(count, math.ceil(math.log(count)) + 2)
    return np.column_stack([np.repeat(np.arange(count), k), nearest(points, k, thorough).ravel()])
