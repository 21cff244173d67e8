"""Which image predicts which, and whether that is worth its cost."""

from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsarc.archive.workers import Workers
from dsarc.codecs.arena import Arena, Size
from dsarc.media.piece import Piece
from dsarc.order.neighbours import nearest_exactly
from dsarc.order.thumbnails import thumbnails
from dsarc.order.tree import Tree, similarity_tree
from dsarc.train.design import Effort
from dsarc.train.fit import Fitted, fit_plane
from dsarc.train.samples import Population

Image = NDArray[np.uint8]

_TRIAL = Effort((16,), 1, 1 << 18, 1 << 18, wide_view=False)
_TRIAL_PIXELS = 1 << 20
_TRIAL_IMAGES = 1024
_TRIAL_SIDE = 128
_FEWEST_PIXELS = 1 << 14


@dataclass(frozen=True, slots=True)
class Gain:
    bits: float = 0
    """Saved on each image that has a reference."""
    share: float = 0
    """The same, as a share of its first plane's size."""
    images: int = 0
    """How many can have one."""


def stack(piece: Piece) -> NDArray[np.uint8]:
    """Of 16 bits, the eight highest that are in use."""
    if piece.shape.depth == 1:
        return np.frombuffer(piece.pixels, np.uint8).reshape(piece.shape[:4])
    wide = np.frombuffer(piece.pixels, "<u2").reshape(piece.shape[:4])
    wide = wide - wide.min()
    return np.asarray(wide >> max(int(wide.max()).bit_length() - 8, 0), np.uint8)


def measure_gain(pieces: Sequence[Piece], similar: bool, workers: Workers) -> Gain:
    """Trains two small nets on a sample, one with references and one without."""
    groups = [[pieces[i] for i in group] for group in _by_size(pieces).values()]
    counts = [sum(piece.shape.images for piece in group) - 1 for group in groups]
    pixels = sum(
        n * g[0].shape.height * g[0].shape.width for n, g in zip(counts, groups, strict=True)
    )
    if pixels < _FEWEST_PIXELS:
        return Gain()
    pairs: list[tuple[Image, Image]] = []
    for group, count in zip(groups, counts, strict=True):
        height, width = group[0].shape[1:3]
        share = count * height * width / pixels
        room = share * _TRIAL_PIXELS / (min(height, _TRIAL_SIDE) * min(width, _TRIAL_SIDE))
        if wanted := min(round(room + 0.25), round(share * _TRIAL_IMAGES + 0.25), count):
            pairs += _sample_pairs(group, wanted, similar)
    if not pairs:
        return Gain()
    tried = sum(image.size for image, _ in pairs)
    without, with_ = (fit.bits for fit in workers.share([*_trials(pairs, tried)], lambda _: None))
    saved = without - with_
    return Gain(saved / tried * pixels / sum(counts), saved / max(without, 1), sum(counts))


def net_bits(images: Sequence[Image]) -> float:
    """What a small net would spend on these planes, without its weights."""
    fitting = next(
        _trials([(image, image) for image in images], sum(image.size for image in images))
    )
    return Workers(1).share([fitting], lambda _: None)[0].bits


def similarity(pieces: Sequence[Piece], thorough: bool = False) -> Tree:
    """The tree over the images of pieces that are all of one size."""
    if len(pieces) == 1 and pieces[0].shape.images == 1:
        return Tree([0], [-1])
    return similarity_tree(thumbnails([*map(stack, pieces)]), thorough)


def similarity_order(pieces: Sequence[Piece], thorough: bool) -> list[int]:
    """An order of single images in which each size comes together, along its tree."""
    order: list[int] = []
    for group in _by_size(pieces).values():
        order += [group[i] for i in similarity([pieces[i] for i in group], thorough).walk]
    return order


def choose_parents(pieces: Sequence[Piece], similar: bool) -> list[int]:
    """Each image's reference in its block: its parent in the tree, or else the one before it."""
    firsts = np.cumsum([0, *(piece.shape.images for piece in pieces)]).tolist()
    parents = [-1] * firsts[-1]
    for group in _by_size(pieces).values():
        images = [image for i in group for image in range(firsts[i], firsts[i + 1])]
        local = (
            similarity([pieces[i] for i in group]).parents
            if similar
            else range(-1, len(images) - 1)
        )
        for image, parent in zip(images, local, strict=True):
            parents[image] = images[parent] if parent >= 0 else -1
    return parents


def _by_size(pieces: Sequence[Piece]) -> dict[Size, list[int]]:
    groups = defaultdict(list)
    for number, piece in enumerate(pieces):
        groups[piece.shape[1:3]].append(number)
    return groups


def _sample_pairs(
    group: Sequence[Piece], wanted: int, similar: bool
) -> Iterator[tuple[Image, Image]]:
    """Crops of the first plane of some images, each with the same crop of its reference."""
    stacks = [*map(stack, group)]
    places = [(images, i) for images in stacks for i in range(len(images))]
    chosen = 1 + np.arange(wanted) * (len(places) - 1) // wanted
    partners = chosen - 1
    if similar:
        points = thumbnails(stacks)
        near = nearest_exactly(points[chosen], points, 2)
        partners = np.where(near[:, 0] == chosen, near[:, 1], near[:, 0])
    _, height, width, channels, _ = group[0].shape
    for turn, pair in enumerate(zip(chosen, partners, strict=True)):
        top = max(height - _TRIAL_SIDE, 0) * ((turn * 3 + 4) % 8) // 7
        left = max(width - _TRIAL_SIDE, 0) * ((turn * 4 + 4) % 9) // 8
        crop = np.s_[top : top + _TRIAL_SIDE, left : left + _TRIAL_SIDE, int(channels > 2)]
        image, reference = (places[i][0][places[i][1]][crop] for i in pair)
        yield image, reference


def _trials(
    pairs: Sequence[tuple[Image, Image]], pixels: int
) -> Iterator[Generator[float, None, Fitted]]:
    images = [pair[side] for side in (0, 1) for pair in pairs]
    arena = Arena([(len(image), len(image[0])) for image in images], b"\0")
    arena.load(b"".join(image.tobytes() for image in images))
    for parents in ((), range(len(pairs), len(images))):
        population = Population([arena.view(parents, len(pairs))], pixels)
        yield fit_plane(population, 0, bool(parents), _TRIAL)
