"""Turns sources into members, and hands each distinct content to the chunker once."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from blake3 import blake3

from dsarc.archive.chunks import intake
from dsarc.archive.chunks.intake import Content, Storable
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.packing import sequence
from dsarc.archive.packing.chunker import Chunker
from dsarc.archive.workers import Workers
from dsarc.archive.writing.history import History
from dsarc.archive.writing.writer import Writer
from dsarc.format.names import EMPTY_HASH, digest_term
from dsarc.fs.source import Source, SourceReader
from dsarc.media.piece import Buffer
from dsarc.members import Kind, Member

if TYPE_CHECKING:
    from dsarc.archive.packing.lots import Looks

_START_BYTES = 1 << 16


class Packer:
    def __init__(
        self,
        writer: Writer,
        options: PackOptions,
        workers: Workers,
        reporter: Reporter,
        history: History | None = None,
    ) -> None:
        self.digest = 0
        """The sum of the digest terms of the members written."""
        self.files = self.size = 0
        self.counts = dict.fromkeys(["added", "replaced", "updated", "removed"], 0)
        self.missed: set[bytes] = set()
        """The paths of the files that could not be read, or that changed meanwhile."""
        self._withdrawn: set[bytes] = set()
        self._new_terms, self._has_guessed = 0, False
        self._history = history
        self._writer, self._options = writer, options
        self._workers, self._reporter = workers, reporter
        self._chunker = Chunker(writer, self, options, workers, reporter, history)
        self._offsets = {EMPTY_HASH: 0}
        """Where each content that has been written lies, by its hash."""
        self._unwritten: list[Member] = []
        self._old_sizes = set(history.sizes if history else ())
        self._starts: set[tuple[int, bytes]] = set()
        """The size of each large file written, and the hash of its start. One that matches
        neither these nor an old size is no duplicate, and need not be read twice."""

    def add(self, sources: Sequence[Source]) -> None:
        for source in sources:
            if not source.member.has_content:
                self._name(source.member)
        files = (source for source in sources if source.member.has_content)
        lots, rest = sequence.arrange(files, self._options, self._look, self._reporter)
        for lot in lots:
            self._add_files(lot)
            self._end_lot()
        self._add_files(rest)

    def remove(self, members: Iterable[Member]) -> None:
        for member in members:
            self._withdraw(member)
            self.counts["removed"] += member.kind != Kind.FOLDER
            self._unwritten.append(Member(member.path, Kind.REMOVED))

    def finish(self) -> None:
        self._chunker.finish()
        self._write_names()
        self._offsets.clear()  # which makes room for the cache of stamps

    def final_digest(self) -> int:
        """If the term of a member that has gone was lost, all the others are summed anew."""
        if not self._history or not self._has_guessed:
            return self.digest
        kept = self._history.digest_without(self._withdrawn)
        return self.digest if kept is None else kept + self._new_terms

    def announce(self, contents: Sequence[Storable]) -> None:
        offset = self._writer.stream_end
        for content in contents:
            self._offsets[content.hash] = offset
            for member in content.members:
                self._name(member, offset, content.size, content.hash)
            offset += content.size
        if contents:
            self._write_names()

    def end_chunk(self) -> None:
        self._writer.end_chunk()

    def _name(
        self, member: Member, offset: int = 0, size: int = 0, content_hash: bytes = b""
    ) -> None:
        given = member.size if self._options.pixels and size else size
        member = intake.placed(member, offset, size, content_hash)
        if known := self._known(member):
            if known == member:
                return
            self._withdraw(known, content_hash)
        self._unwritten.append(member)
        self.digest += (term := digest_term(member, content_hash))
        self._new_terms += term
        if change := _change(known, member):
            self.counts[change] += 1
        self.files += member.has_content
        self.size += given

    def _withdraw(self, member: Member, likely_hash: bytes = b"") -> None:
        assert self._history
        term = self._history.term(member)
        self.digest -= digest_term(member, likely_hash) if term is None else term
        self._has_guessed |= term is None
        self._withdrawn.add(member.path)

    def _skip(self, source: Source, message: str) -> None:
        self.missed.add(source.member.path)
        self._reporter.skip(message)

    def _known(self, member: Member) -> Member | None:
        return self._history.members.get(member.path) if self._history else None

    def _find(self, size: int, content_hash: bytes) -> int | None:
        if content_hash in self._offsets or not self._history:
            return self._offsets.get(content_hash)
        return self._history.find(size, content_hash)

    def _write_names(self) -> None:
        self._writer.add_names(self._unwritten)
        self._unwritten = []

    def _checkpoint(self) -> None:
        """The digest counts every member so far, so none may still wait to be written."""
        if self._unwritten:
            self._write_names()
            self._writer.end_chunk()
        self._writer.checkpoint(self.digest)

    def _look(self, batches: Iterable[list[Source]]) -> Iterable["Looks"]:
        return self._workers.map(sequence.look_at, batches, intake.batch_weight)

    def _end_lot(self) -> None:
        if self._chunker.write_full(and_images=True):
            self._checkpoint()

    def _add_files(self, files: Sequence[Source]) -> None:
        for reading in intake.read_sources(files, self._options, self._workers):
            if reading.trouble:
                self._skip(reading.source, reading.trouble)
            if reading.content:
                self._add_content(reading.source.member, reading.content)
            elif not reading.trouble:
                self._add_large(reading.source)

    def _add_content(self, member: Member, content: Content) -> None:
        member = member._replace(reason=content.reason)
        self._reporter.advance(member.size - len(content.data))
        if (offset := self._find(len(content.data), content.hash)) is not None:
            self._name(member, offset, len(content.data), content.hash)
            self._reporter.advance(len(content.data))
            return
        kept = self._chunker.add(content)
        kept.members.append(member)
        if kept is not content:
            self._reporter.advance(len(content.data))
        elif self._chunker.write_full():
            self._checkpoint()

    def _add_large(self, source: Source) -> None:
        """Its names are written before it is read, and again after, when its hash is known."""
        member, start, announced = source.member, self._writer.stream_end, False
        try:
            with SourceReader(source) as reader:
                opening = member.size, blake3(reader.read_at(0, _START_BYTES)).digest()
                may_repeat = member.size in self._old_sizes or opening in self._starts
                content_hash = self._hash(reader) if may_repeat else b""
                if content_hash and (offset := self._find(member.size, content_hash)) is not None:
                    start = offset
                    self._reporter.advance(member.size)
                else:
                    self._writer.add_names([member._replace(offset=start)], provisional=True)
                    announced, reader.position = True, 0
                    content_hash = self._stream(reader, member.size)
                size = reader.position
                if size < member.size or reader.has_changed():
                    self._skip(source, intake.changed(source))
        except OSError as error:
            self._skip(source, intake.unreadable(source, error))
            if announced:
                self._unwritten.append(self._known(member) or Member(member.path, Kind.REMOVED))
        else:
            self._offsets[content_hash] = start
            self._starts.add((size, opening[1]))
            self._name(member, start, size, content_hash)
        if announced:
            self._write_names()
            self._writer.end_chunk()
            self._writer.checkpoint(self.digest)

    def _hash(self, reader: SourceReader) -> bytes:
        return reader.hash()

    def _stream(self, reader: SourceReader, size: int) -> bytes:
        """Writes the blocks of a large file, and returns its hash."""
        hasher = blake3()

        def seen(data: Buffer) -> None:
            hasher.update(data)
            reader.position += len(data)

        self._chunker.stream(reader.read_at, size, seen)
        return hasher.digest()


def _change(old: Member | None, new: Member) -> str:
    """The count that it goes under. Folders are not counted."""
    if not old or old.kind == Kind.FOLDER:
        return "" if new.kind == Kind.FOLDER else "added"
    if old.has_content and new.has_content:
        is_same = (old.offset, old.size) == (new.offset, new.size)
    else:
        is_same = (old.kind, old.target, old.device) == (new.kind, new.target, new.device)
    return "removed" if new.kind == Kind.FOLDER else "updated" if is_same else "replaced"
