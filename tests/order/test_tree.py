import numpy as np
import pytest
from making import frames

from dsarc.order import neighbours
from dsarc.order.thumbnails import thumbnails
from dsarc.order.tree import similarity_tree


def clusters(count, each):
    rng = np.random.default_rng(0)
    centres = rng.integers(20, 236, (count, 1, 16))
    return (centres + rng.integers(-9, 10, (count, each, 16))).reshape(-1, 16).astype(np.uint8)


@pytest.mark.parametrize("side", [40, 140])
def test_shuffled_frames_find_their_neighbours_again(side):
    order = np.random.default_rng(0).permutation(30)
    ramp = (frames(1, side, side) + np.arange(30)[:, None, None, None]).astype(np.uint8)
    tree = similarity_tree(thumbnails([ramp[order]]))
    assert [abs(order[i] - order[p]) for i, p in enumerate(tree.parents) if p >= 0] == [1] * 29


@pytest.mark.parametrize("points", [clusters(12, 40), np.zeros((300, 4), np.uint8), clusters(1, 1)])
def test_the_walk_reaches_every_item_after_its_parent(points):
    tree = similarity_tree(points)
    place = {item: n for n, item in enumerate(tree.walk)}
    assert sorted(tree.walk) == [*range(len(points))]
    assert all(place[tree.parents[item]] < place[item] for item in tree.walk[1:])


def test_exact_search_agrees_with_sorting_all_distances():
    points = clusters(5, 100) // 8
    gaps = ((points[:, None].astype(int) - points) ** 2).sum(axis=2)
    assert (neighbours.nearest(points, 6) == np.argsort(gaps, axis=1, kind="stable")[:, :6]).all()


@pytest.mark.parametrize("thorough", [False, True])
def test_the_searches_for_large_chunks_find_most_neighbours_every_time(thorough, monkeypatch):
    points = clusters(20, 100)
    exact = neighbours.nearest(points, 8)
    monkeypatch.setattr(neighbours, "EXACT_UP_TO", 1000)
    monkeypatch.setattr(neighbours, "_CELL", 200)
    found = neighbours.nearest(points, 8, thorough)
    assert (found == exact[:, 1:2]).any(axis=1).mean() > 0.85
    assert (found == neighbours.nearest(points, 8, thorough)).all()
