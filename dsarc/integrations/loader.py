"""Batches of arrays and labels for training, straight from an archive."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice, pairwise
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from dsarc.archive import api
from dsarc.archive.reading.arrays import Array
from dsarc.archive.reading.reader import Fetched, Reader
from dsarc.archive.reading.selection import choose
from dsarc.archive.workers import usable_cores
from dsarc.errors import DamagedError, DsarcError, UsageError, shown
from dsarc.format.blocks import Codec
from dsarc.integrations import epochs
from dsarc.integrations.epochs import Numbers
from dsarc.members import Member

_ENDINGS = tuple(
    b"." + ending for ending in b"bmp gif jpeg jpg npy pbm pgm png pnm ppm tif tiff webp".split()
)
_PIXEL_BYTES: dict[int, int] = {
    Codec.RASTER: 4 << 20,
    Codec.QUICK: 4 << 20,
    Codec.GRAPHICS: 8 << 20,
    Codec.DEEP: 8 << 20,
    Codec.TAUGHT: 8 << 20,
}
"""What a block is taken to decode to, since the index gives only the size of its files."""
_MOST_UNSEEN = 0.1
"""The share of the samples whose classes a shard may lack without a warning."""

_Sample = tuple[int, Fetched]


class Loader:
    """Each pass over it is an epoch of `(arrays, labels)`, with labels from folder names.

    For PyTorch, give it to `DataLoader(loader, batch_size=None)`, and call `set_epoch`.
    """

    def __init__(
        self,
        archive: api.PathName,
        batch_size: int = 64,
        *,
        members: api.Paths | None = None,
        classes: Sequence[str] | None = None,
        mode: str | None = None,
        transform: Callable[[Array], ArrayLike] | None = None,
        shuffle: bool = True,
        seed: int = 0,
        drop_last: bool = False,
        rank: int = 0,
        world_size: int = 1,
        buffer_bytes: int = 256 << 20,
        threads: int | None = None,
        generation: int | None = None,
    ) -> None:
        api.require_positive(
            batch_size=batch_size, world_size=world_size, buffer_bytes=buffer_bytes, threads=threads
        )
        if not 0 <= rank < world_size:
            raise UsageError(f"rank must be from 0 to {world_size - 1}, not {rank}")
        if seed < 0:
            raise UsageError(f"seed must be 0 or more, not {seed}")
        if mode is not None:
            _require_mode(mode)
        self._batch_size, self._drop_last = batch_size, drop_last
        self._mode, self._transform = mode, transform
        self._shuffle, self._seed, self._epoch = shuffle, seed, 0
        self._rank, self._world_size = rank, world_size
        self._buffer_bytes, self._threads = buffer_bytes, threads
        self._reader = api.open(archive, generation=generation)
        try:
            self._members = _samples(self._reader, api.member_patterns(members))
            self.classes, self._labels = _labelled(self._members, classes)
            """The folder's name for each label."""
            if drop_last and len(self._members) < batch_size * world_size:
                raise UsageError(
                    f"{self._reader.catalog.name} has too few samples ({len(self._members):,}) to "
                    "give every rank a full batch. Lower batch_size, or leave out drop_last."
                )
        except BaseException:
            self._reader.close()
            raise
        self._group_of, self._weights = _grouped(self._reader, self._members)
        self._kept: dict[int, Fetched] | None = {} if sum(self._weights) <= buffer_bytes else None
        """Samples that all fit in the buffer stay there for later epochs."""
        _register_with_torch()

    def set_epoch(self, epoch: int) -> None:
        """Chooses the order of the next pass. Otherwise the passes count up from 0."""
        self._epoch = epoch

    def __iter__(self) -> Iterator[tuple[Array, Numbers]]:
        torch = sys.modules.get("torch.utils.data")
        info = torch.get_worker_info() if torch else None
        worker, workers = (info.id, info.num_workers) if info else (0, 1)
        shard = self._shard(self._epoch, worker, workers)
        self._warn_if_narrow(shard)
        rng = np.random.default_rng([self._seed, self._epoch, 1 + self._rank, worker])
        self._epoch += 1
        threads = self._threads or (1 if info else usable_cores())
        return self._batches(self._stream(shard, rng, threads))

    def __len__(self) -> int:
        """This rank's batches in the next pass. Each further worker may add a short one."""
        return -(-sum(map(len, self._shard(self._epoch, 0, 1))) // self._batch_size)

    def __getitem__(self, _: object) -> NoReturn:
        raise TypeError("a Loader can only be iterated. For a DataLoader, import torch first.")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None if self._kept is None else {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _register_with_torch()

    def close(self) -> None:
        self._kept = None
        self._reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _shard(self, epoch: int, worker: int, workers: int) -> list[Numbers]:
        """Every rank and worker makes the same plan, and takes its own part."""
        rng, numbers = np.random.default_rng([self._seed, epoch]), np.arange(len(self._members))
        if self._drop_last:
            order = rng.permutation(numbers) if self._shuffle else numbers[::-1]
            numbers = np.sort(order[len(order) % (self._batch_size * self._world_size) :])
        groups = np.split(numbers, np.flatnonzero(np.diff(self._group_of[numbers])) + 1)
        if self._shuffle:
            commonest = np.array([np.bincount(self._labels[group]).argmax() for group in groups])
            groups = [groups[n] for n in epochs.spread(commonest, rng)]
        for part, parts in (self._rank, self._world_size), (worker, workers):
            groups = (
                epochs.whole_batches(groups, part, parts, self._batch_size)
                if self._drop_last
                else epochs.whole_groups(groups, part, parts)
            )
        return groups

    def _warn_if_narrow(self, shard: list[Numbers]) -> None:
        seen = np.zeros(len(self.classes), bool)
        for group in shard:
            seen[self._labels[group]] = True
        if self._shuffle and 1 - seen[self._labels].mean() > _MOST_UNSEEN and not self._epoch:
            logging.getLogger("dsarc").warning(
                f"{self._reader.catalog.name}: a shard has only {seen.sum():,} of {len(seen):,} "
                "classes. Use fewer workers or ranks, and more threads."
            )

    def _stream(
        self, shard: list[Numbers], rng: np.random.Generator, threads: int
    ) -> Iterator[_Sample]:
        """A round is as many groups as fill the buffer. The next is decoded while one is used."""
        weights = [self._weights[self._group_of[group[0]]] for group in shard]
        count = min(-(-sum(weights) // self._buffer_bytes), len(shard))
        rounds = [*filter(None, epochs.share(shard, weights, max(count, 1)))] or [[]]
        pool, process = ThreadPoolExecutor(threads), os.getpid()

        def start(groups: list[Numbers]) -> list[Future[list[_Sample]]]:
            return [pool.submit(self._fetch, group) for group in groups]

        try:
            coming = start(rounds[0])
            for current, following in pairwise([*rounds, []]):
                if process != os.getpid():  # The pool's threads did not survive a fork.
                    pool, process = ThreadPoolExecutor(threads), os.getpid()
                    coming = start(current)
                samples = [sample for future in coming for sample in future.result()]
                coming = start(following)
                if self._shuffle:
                    labels = self._labels[[number for number, _ in samples]]
                    samples = [samples[n] for n in epochs.spread(labels, rng)]
                yield from samples
        finally:
            if process == os.getpid():
                pool.shutdown(wait=False, cancel_futures=True)

    def _fetch(self, group: Numbers) -> list[_Sample]:
        numbers: list[int] = group.tolist()
        if (kept := self._kept) is None:
            return self._read(numbers)
        if not all(number in kept for number in numbers):
            whole = np.flatnonzero(self._group_of == self._group_of[numbers[0]])
            kept.update(self._read(whole.tolist()))
        return [(number, kept[number]) for number in numbers]

    def _read(self, numbers: list[int]) -> list[_Sample]:
        return [*zip(numbers, self._reader.fetch([self._members[n] for n in numbers]), strict=True)]

    def _batches(self, samples: Iterator[_Sample]) -> Iterator[tuple[Array, Numbers]]:
        while batch := [*islice(samples, self._batch_size)]:
            numbers = [number for number, _ in batch]
            arrays = [self._reader.as_array(self._members[n], own, self._mode) for n, own in batch]
            if self._transform:
                arrays = [np.asarray(self._transform(array)) for array in arrays]
            self._require_alike(arrays, numbers)
            yield np.stack(arrays), self._labels[numbers]

    def _require_alike(self, arrays: list[Array], numbers: list[int]) -> None:
        for array, number in zip(arrays, numbers, strict=True):
            if (array.shape, array.dtype) != (arrays[0].shape, arrays[0].dtype):
                first, other = (shown(self._members[n].path) for n in (numbers[0], number))
                raise DsarcError(
                    f"{first} is {arrays[0].dtype} {arrays[0].shape} and {other} is {array.dtype} "
                    f"{array.shape}, so they cannot share a batch. Give a mode or a transform."
                )


def _register_with_torch() -> None:
    """In each process, or its DataLoader would try to index the loader."""
    if torch := sys.modules.get("torch.utils.data"):
        torch.IterableDataset.register(Loader)


def _require_mode(mode: str) -> None:
    from PIL.Image import MODES

    if mode not in MODES:
        raise UsageError(f"mode must be one of Pillow's, such as 'RGB' or 'L', not {mode!r}")


def _samples(reader: Reader, patterns: list[str]) -> list[Member]:
    """In stored order. Hidden files, such as macOS's `._cat.png`, are none."""
    catalog = reader.catalog
    if catalog.damage and (catalog.has_lost_names or not catalog.commit):
        raise DamagedError(f"{catalog.name}: some of its files are lost. Run `dsarc repair`.")
    found = [
        member
        for member in choose(catalog, patterns)
        if member.has_content
        and member.path.lower().endswith(_ENDINGS)
        and not member.path.rpartition(b"/")[2].startswith(b".")
    ]
    if not found:
        among = " among those members" if patterns else ""
        raise DsarcError(f"{catalog.name} has no images or .npy files{among}")
    return sorted(found, key=lambda member: member.offset)


def _labelled(members: list[Member], classes: Sequence[str] | None) -> tuple[list[str], Numbers]:
    folders = [os.fsdecode(m.path.rpartition(b"/")[0].rpartition(b"/")[2]) for m in members]
    names = sorted(set(folders)) if classes is None else [*classes]
    labels = {name: label for label, name in enumerate(names)}
    if unknown := set(folders).difference(labels):
        raise UsageError(f"the folder {shown(min(unknown))} is not among the classes")
    return names, np.array([labels[folder] for folder in folders], np.int64)


def _grouped(reader: Reader, members: list[Member]) -> tuple[Numbers, list[int]]:
    """Samples that share a block are a group. Gives each one's group, and each group's bytes."""
    group_of, weights, last, end = [], list[int](), -1, -1
    for member in members:
        if member.offset + member.size > end:
            blocks = reader.contents.blocks_of(member) or range(0)
            if not weights or (blocks and blocks[0] > last):
                weights.append(0)
            for number in range(max(blocks.start, last + 1), blocks.stop):
                entry = reader.catalog.blocks[number]
                weights[-1] += max(entry.stream_size, _PIXEL_BYTES.get(entry.codec, 0))
                last, end = number, entry.stream_end
        group_of.append(len(weights) - 1)
    return np.array(group_of, np.int64), weights
