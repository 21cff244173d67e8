"""Plans an epoch: which shard reads which samples, and which of them are shuffled together.

Like files are stored together, so a block often holds one class. Each step here therefore spreads
every class evenly: over the shards, over a shard's rounds, and over a round's batches.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.int64]


def spread(labels: Numbers, rng: np.random.Generator) -> Numbers:
    """A random order in which every stretch has nearly each label's exact share."""
    shuffled = rng.permutation(len(labels))
    grouped = shuffled[np.argsort(labels[shuffled], kind="stable")]
    counts, own = np.bincount(labels), labels[grouped]
    places = np.arange(len(labels)) - (np.cumsum(counts) - counts)[own]
    return grouped[np.argsort((places + rng.random(len(labels))) / counts[own], kind="stable")]


def share(groups: Sequence[Numbers], weights: Sequence[int], parts: int) -> list[list[Numbers]]:
    """Runs of whole groups, of about equal weight."""
    shares: list[list[Numbers]] = [[] for _ in range(parts)]
    done, total = 0, max(sum(weights), 1)
    for group, weight in zip(groups, weights, strict=True):
        shares[min((2 * done + weight) * parts // (2 * total), parts - 1)].append(group)
        done += weight
    return shares


def whole_groups(groups: Sequence[Numbers], part: int, parts: int) -> list[Numbers]:
    """One of several shares of about equally many samples."""
    return share(groups, [*map(len, groups)], parts)[part]


def whole_batches(groups: Sequence[Numbers], part: int, parts: int, size: int) -> list[Numbers]:
    """One of several shares whose counts of full batches differ by one at most. It cuts groups."""
    batches = sum(map(len, groups)) // size
    start, end = (batches * n // parts * size for n in (part, part + 1))
    kept = []
    for group in groups:
        if len(own := group[max(start, 0) : max(end, 0)]):
            kept.append(own)
        start, end = start - len(group), end - len(group)
    return kept
