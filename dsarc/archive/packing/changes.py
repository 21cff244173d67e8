"""Which sources an archive already holds. The cache of stamps only spares reading them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain

from blake3 import blake3

from dsarc.archive.chunks import intake
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.outcome import counted, listing
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.storage.stamp_cache import StampCache
from dsarc.archive.workers import Workers
from dsarc.archive.writing.digest import stored_hashes
from dsarc.format.index import Commit
from dsarc.format.names import EMPTY_HASH, digest_term
from dsarc.fs.metadata import has_holes
from dsarc.fs.paths import ancestors
from dsarc.fs.source import Source, SourceReader
from dsarc.fs.stamps import wait_until_settled
from dsarc.members import Member

WHOLE_RUN = b""
"""In the cache, the path of one entry for all the files of a run with `--unordered`."""


class Changes:
    """It must be made before any of the sources is read."""

    def __init__(
        self,
        sources: Sequence[Source],
        stored: Mapping[bytes, Member],
        cache: StampCache,
        options: PackOptions,
        trusts_cache: bool = True,
    ) -> None:
        self.stored, self._cache, self._trusts_cache = stored, cache, trusts_cache
        self._lossy = b"pixels " + options.level.encode() if options.pixels else b""
        """What the packer may do to a file's bytes, as the cache records it."""
        self._now = wait_until_settled(s.stamp for s in sources if s.member.has_content)
        self.sources = [self._with_holes(s) if s.member.sparse else s for s in sources]
        self._run = self._run_stamp(options) if options.unordered else b""
        self.is_repeat = bool(self._run) and trusts_cache and cache.has(WHOLE_RUN, self._run)
        """Whether the last `--unordered` was given these very files, so that none has changed."""

    def by_stamp(self, sources: Iterable[Source]) -> tuple[list[Source], list[Source]]:
        """The sources that surely differ, and the files that may, with their metadata as stored."""
        differing, doubtful = list[Source](), list[Source]()
        for source in sources:
            member, known = source.member, self.stored.get(source.member.path)
            if member.has_content and self.is_repeat:
                continue
            if not known or known.unplaced()._replace(size=member.size) != member:
                differing.append(source)
            elif member.has_content and not self._is_cached(source):
                (doubtful if known.size == member.size else differing).append(source)
        return differing, doubtful

    def by_content(
        self,
        files: Sequence[Source],
        contents: Contents,
        digest: int,
        workers: Workers,
        reporter: Reporter,
    ) -> list[Source]:
        """Those whose bytes are not as stored. `digest` is the archive's content digest."""
        if not files:
            return []
        reporter.begin(sum(source.member.size for source in files))
        hashes: dict[bytes, bytes | None] = {}
        for batch in workers.map(_hashes, intake.batches(files, lambda s: s.member.size)):
            for source, content_hash in batch:
                hashes[source.member.path] = content_hash
                reporter.advance(source.member.size)
        if not self._adds_up(hashes, digest):
            for member, found in stored_hashes(map(self.stored.__getitem__, [*hashes]), contents):
                if found != hashes[member.path]:
                    hashes[member.path] = None
        for source in files:
            if hashes[source.member.path]:
                self._put(source, b"")
        return [source for source in files if not hashes[source.member.path]]

    def remember(
        self,
        commit: Commit,
        packed: Sequence[Source],
        missed: Collection[bytes],
        removed: Iterable[Member] = (),
    ) -> OSError | None:
        """`missed` are the paths of those that the packer could not read as they were found."""
        changed = chain((source.member for source in packed), removed)
        self._cache.forget(member.path for member in changed)
        for source in packed:
            if source.member.has_content and source.member.path not in missed:
                self._put(source, self._lossy)
        if not self._run or missed:
            self._cache.forget([WHOLE_RUN] if packed or removed else [])
        elif not self.is_repeat:
            self._cache.put(WHOLE_RUN, self._run)
        return self._cache.save(commit)

    def _is_cached(self, source: Source) -> bool:
        if not self._trusts_cache or not self._is_settled(source):
            return False
        path = source.member.path
        return self._cache.has(path, _stamp(source, b"")) or (
            bool(self._lossy) and self._cache.has(path, _stamp(source, self._lossy))
        )

    def _put(self, source: Source, lossy: bytes) -> None:
        if self._is_settled(source):
            self._cache.put(source.member.path, _stamp(source, lossy))
        else:
            self._cache.forget([source.member.path])

    def _is_settled(self, source: Source) -> bool:
        return not source.spool and source.stamp.is_settled(self._now)

    def _with_holes(self, source: Source) -> Source:
        """The scan only sees that a file takes little room, as one on a compressing disk does."""
        if source.spool:
            return source
        known = self.stored.get(source.member.path)
        if known and known.mtime_ns is not None and self._is_cached(source):
            sparse = known.sparse
        else:
            sparse = has_holes(source.location)
        return source._replace(member=source.member._replace(sparse=sparse))

    def _run_stamp(self, options: PackOptions) -> bytes:
        """Each file's order depends on all the others, so they are unchanged only together."""
        hasher = blake3(b"%b %b" % (self._lossy, options.level.encode()))
        for source in self.sources:
            member = source.member
            if member.has_content and not self._is_settled(source):
                return b""
            own = (member, _stamp(source, b"")) if member.has_content else member.path
            hasher.update(repr((own, member.target)).encode())
        return hasher.digest()

    def _adds_up(self, hashes: Mapping[bytes, bytes | None], digest: int) -> bool:
        """If the files give the archive's digest, none has changed, and nothing need be decoded."""
        for member in self.stored.values():
            content_hash = hashes.get(member.path) if member.size else EMPTY_HASH
            if not content_hash:
                return False
            digest -= digest_term(member, content_hash)
        return digest % (1 << 128) == 0


def damaged_paths(
    sources: Sequence[Source], catalog: Catalog, contents: Contents, reporter: Reporter
) -> set[bytes]:
    """Decodes all that is stored at or under the sources. Returns the paths in damaged blocks."""
    paths = {source.member.path for source in sources}
    known = {source.member.path for source in sources if source.member.has_content}
    near = (
        m for path, m in catalog.members.items() if not paths.isdisjoint((path, *ancestors(path)))
    )
    numbers = sorted({number for member in near for number in contents.blocks_of(member) or ()})
    reporter.begin(sum(catalog.blocks[number].stream_size for number in numbers))
    contents.check(numbers, reporter)
    hit = {path for path, member in catalog.members.items() if contents.is_known_damaged(member)}
    if mended := sorted(hit & known):
        reporter.problem(
            f"{catalog.name}: a damaged block holds {counted(len(mended), 'file')}, to be stored "
            f"again: {listing(mended)}. The block itself stays until `dsarc compact`."
        )
    if others := sorted(hit - known):
        reporter.problem(
            f"{catalog.name}: a damaged block holds {counted(len(others), 'file')} that this "
            f"append was not given: {listing(others)}. `dsarc repair` may help."
        )
    return hit


def _stamp(source: Source, lossy: bytes) -> bytes:
    """The device is left out, since its number can change from one boot to the next."""
    stamp = source.stamp
    return b"%d %d %d %d %b" % (stamp.inode, stamp.ctime_ns or 0, stamp.size, stamp.mtime_ns, lossy)


def _hashes(batch: list[Source]) -> list[tuple[Source, bytes | None]]:
    return [(source, _hash(source)) for source in batch]


def _hash(source: Source) -> bytes | None:
    """None for a file that cannot be read or is changing, which the packer will report."""
    try:
        with SourceReader(source) as reader:
            content_hash = reader.hash()
            is_whole = reader.position == source.member.size and not reader.has_changed()
    except OSError:
        return None
    return content_hash if is_whole else None
