"""`verify` and `unpack` on workers, each of which decodes some blocks and deals with their files.

Whatever a worker cannot finish, such as a damaged block, is left to the client. It does that as
it would without a cluster, so the outcome and the messages are the same.
"""

import os
import shutil
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import NamedTuple, TypeVar

import distributed

from dsarc.archive.cluster.connection import submit_from_task, unseen
from dsarc.archive.options import Reporter
from dsarc.archive.outcome import Tally
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.opening import STANDARD_INPUT, is_stream, open_file
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError, DsarcError, cause, shown
from dsarc.format.columns import require
from dsarc.format.index import COMMIT_SIZE, Entry
from dsarc.fs import temporaries
from dsarc.fs.restore import Restorer
from dsarc.members import Member

T = TypeVar("T")

_BLOCKS_ALONE = 2
"""A task with more has other workers decode them."""
_BLOCKS_AHEAD = 16


class _Archive(NamedTuple):
    name: str
    end: int
    seal: bytes
    """The bytes before `end`, which hold the content digest."""


class _Share(NamedTuple):
    """Blocks, and the members that lie in no others."""

    archive: _Archive
    blocks: list[Entry]
    members: list[Member]


class _Staged(NamedTuple):
    folder: bytes
    """It holds the members under their numbers."""
    notes: list[str]


class ClusterContents(Contents):
    def __init__(self, catalog: Catalog, workers: Workers, reporter: Reporter) -> None:
        super().__init__(catalog, workers, reporter)
        assert workers.cluster
        self._cluster, name = workers.cluster, catalog.file.name
        self._is_shared = name != STANDARD_INPUT and not is_stream(name)
        name = os.path.realpath(name) if os.path.exists(name) else name
        seal = catalog.file.read_at(catalog.end - COMMIT_SIZE, COMMIT_SIZE)
        self._archive = _Archive(name, catalog.end, seal)

    def hashes(self, members: Sequence[Member]) -> Iterator[tuple[Member, bytes | DamagedError]]:
        left: list[Member] = []
        for share, found in self._done(_hash, self._shares(members, left), left):
            yield from zip(share.members, found, strict=True)
        yield from super().hashes(left)

    def check(self, numbers: Sequence[int], progress: Reporter | None = None) -> None:
        blocks = self._catalog.blocks
        shares = (_Share(self._archive, [blocks[n]], []) for n in numbers if self._is_shared)
        for _ in self._done(_check, shares, []):
            pass
        super().check(
            [n for n in numbers if blocks[n].offset not in self._catalog.checked], progress
        )

    def restore(self, files: Sequence[Member], restorer: Restorer, tally: Tally) -> list[Member]:
        """Returns the files that are left to the client.

        Workers write into a hidden folder, and the client moves each file to its place. So a task
        can be repeated, and one restorer still decides on every name.
        """
        left: list[Member] = []
        stage = os.path.join(os.path.realpath(restorer.target), temporaries.new_name())
        try:
            os.mkdir(stage, 0o700)
        except OSError:
            return [*files]
        try:
            task = partial(_stage, stage)
            for share, staged in self._done(task, self._shares(files, left), left):
                for note in staged.notes:
                    self._reporter.problem(note)
                for number, member in enumerate(share.members):
                    try:
                        restorer.adopt(member, b"%b/%d" % (staged.folder, number))
                    except OSError:
                        left.append(member)
                    else:
                        tally.done(member)
                        self._reporter.advance(member.size)
                shutil.rmtree(staged.folder, ignore_errors=True)
        finally:
            _remove_stage(stage)
        return left

    def _shares(self, members: Sequence[Member], left: list[Member]) -> Iterator[_Share]:
        blocks, first, end = self._catalog.blocks, 0, 0
        own: list[Member] = []
        for member in sorted(members, key=lambda member: (member.offset, member.kind)):
            if not self._is_shared or not (numbers := self.blocks_of(member)):
                left.append(member)
                continue
            if numbers.start >= end:
                if own:
                    yield _Share(self._archive, blocks[first:end], own)
                first, own = numbers.start, []
            own.append(member)
            end = max(end, numbers.stop)
        if own:
            yield _Share(self._archive, blocks[first:end], own)

    def _done(
        self, task: Callable[[_Share], T | None], shares: Iterable[_Share], left: list[Member]
    ) -> Iterator[tuple[_Share, T]]:
        cluster = self._cluster
        submitted = ((share, cluster.submit(partial(task, share))) for share in shares)
        for share, remote in cluster.ahead(submitted):
            if (result := cluster.result(remote)) is None:
                left += share.members
            else:
                self._catalog.checked.update(block.offset for block in share.blocks)
                yield share, result


def _remove_stage(stage: bytes) -> None:
    """After an error, workers may still be writing. Under another name they add no folders."""
    with suppress(OSError):
        os.rename(stage, stage + b"-")
        stage += b"-"
    shutil.rmtree(stage, ignore_errors=True)


# The rest runs on workers. A task returns None to leave its share to the client.


def _hash(share: _Share) -> list[bytes] | None:
    with _opened(share) as contents:
        hashes = [own for _, own in contents.hashes(share.members) if isinstance(own, bytes)]
        is_sound = not any(map(contents.is_known_damaged, share.members))
    return hashes if is_sound and len(hashes) == len(share.members) else None


def _check(share: _Share) -> bool | None:
    return isinstance(_decode(share), bytes) or None


def _decode(share: _Share) -> bytes | DamagedError:
    with _opened(share) as contents:
        return contents.decode(0)


def _stage(stage: bytes, share: _Share) -> _Staged | None:
    try:
        staged = _Staged(tempfile.mkdtemp(dir=stage), [])
    except OSError as error:
        raise unseen(os.path.dirname(stage), cause(error)) from error
    warnings: list[str] = []
    with (
        closing(Restorer(staged.folder, False, warnings.append)) as restorer,
        _opened(share) as contents,
    ):
        for number, (member, chunks) in enumerate(contents.as_stored(share.members)):
            try:
                name = b"%d" % number
                restorer.create(member._replace(path=name).linked_to(name), chunks)
                require(not contents.is_known_damaged(member), "the client must report its block")
            except (DamagedError, OSError):
                shutil.rmtree(staged.folder, ignore_errors=True)
                return None
            staged.notes.extend(shown(member.path) + w.removeprefix(str(number)) for w in warnings)
            warnings.clear()
    return staged


class _Delegating(Contents):
    """For a file of many blocks, whose bytes one task must hash or write in order."""

    def __init__(self, catalog: Catalog, archive: _Archive) -> None:
        super().__init__(catalog, Workers(1))
        self._archive = archive

    def _decoded(self, numbers: Iterable[int]) -> Iterator[bytes | DamagedError]:
        distributed.secede()  # Its thread mostly waits, so the worker may start another.
        client, running = distributed.get_client(), deque[distributed.Future]()
        ahead = min(2 * sum(client.nthreads().values()), _BLOCKS_AHEAD)
        for number in numbers:
            share = _Share(self._archive, [self._catalog.blocks[number]], [])
            running.append(submit_from_task(client, partial(_decode, share)))
            if len(running) > ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def salvaged(self, member: Member) -> None:
        """The damage was found on another worker, so the client must find it again."""


@contextmanager
def _opened(share: _Share) -> Iterator[Contents]:
    name, end, seal = share.archive
    with ExitStack() as files:
        try:
            file = files.enter_context(open_file(name))
        except DsarcError as error:
            raise unseen(name, str(error).rpartition(": ")[2]) from error
        if file.read_at(end - COMMIT_SIZE, COMMIT_SIZE) != seal:
            raise unseen(name, "it finds another file there")
        catalog = Catalog(file, entries=share.blocks)
        is_long = len(share.blocks) > _BLOCKS_ALONE
        yield _Delegating(catalog, share.archive) if is_long else Contents(catalog, Workers(1))
