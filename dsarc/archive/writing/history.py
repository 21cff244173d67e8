"""What an archive already holds, for a writer that adds to it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress

from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.decoding import Model
from dsarc.archive.writing.digest import stated_hash, sum_of_terms
from dsarc.errors import DamagedError
from dsarc.format.names import WHOLE_FINGERPRINT, digest_term, fingerprint_size
from dsarc.format.records import Record
from dsarc.members import Member

_Extent = tuple[int, int]
"""An offset and a size in the content stream."""

_MODELS_TRIED = 3


class History:
    """Small contents have no stored hash. A block is decoded when one of its might be a match."""

    def __init__(self, catalog: Catalog, contents: Contents, reuse_models: bool = True) -> None:
        self.members = catalog.members
        self._catalog, self._contents = catalog, contents
        self._reuse_models = reuse_models
        self._unhashed: dict[tuple[int, bytes], list[Member]] = defaultdict(list)
        self._in_block: dict[int, list[Member]] = defaultdict(list)
        self._hashes: dict[_Extent, bytes] = {}
        self._offsets: dict[bytes, int] = {}
        for member in {(m.offset, m.size): m for m in catalog.every_member if m.size}.values():
            self._unhashed[member.size, member.fingerprint].append(member)
            if len(member.fingerprint) < WHOLE_FINGERPRINT and (
                numbers := self._contents.blocks_of(member)
            ):
                self._in_block[numbers[0]].append(member)
        self.sizes = {size for size, _ in self._unhashed}

    def find(self, size: int, content_hash: bytes) -> int | None:
        """Where an undamaged content with this hash lies."""
        candidates = self._unhashed.pop((size, content_hash[: fingerprint_size(size)]), [])
        if fingerprint_size(size) < WHOLE_FINGERPRINT:
            self._decode_around(candidates)
        else:
            for member in filter(self._contents.is_sound, candidates):
                self._offsets[content_hash] = member.offset
        return self._offsets.get(content_hash)

    def term(self, member: Member) -> int | None:
        """A member's part of the content digest. It is lost with a small file's block."""
        if not (content_hash := stated_hash(member)):
            self._decode_around([member])
            content_hash = self._hashes.get((member.offset, member.size))
        return digest_term(member, content_hash) if content_hash else None

    def digest_without(self, paths: Collection[bytes]) -> int | None:
        """The sum of the other members' terms, unless one is lost."""
        others = (member for path, member in self.members.items() if path not in paths)
        total, is_exact = sum_of_terms(others, self._contents)
        return total if is_exact else None

    def models(
        self, suits: Callable[[Model], bool], always: bool = False
    ) -> list[tuple[int, Model]]:
        """The latest models that suit, with their offsets. `always` overrides `reuse_models`."""
        found: list[tuple[int, Model]] = []
        for entry in reversed(self._catalog.entries if always or self._reuse_models else ()):
            if entry.kind == Record.MODEL and len(found) < _MODELS_TRIED:
                with suppress(DamagedError):
                    model = self._contents.model(entry.offset)
                    found += [(entry.offset, model)] if suits(model) else []
        return found

    def uncopied(self, offset: int) -> bytes:
        """A model's payload if it has no spare copy yet, and otherwise nothing."""
        return (
            b"" if offset in self._catalog.copies else self._catalog.guarded(offset, Record.MODEL)
        )

    def _decode_around(self, members: Iterable[Member]) -> None:
        firsts = {
            number
            for member in members
            for number in (self._contents.blocks_of(member) or range(0))[:1]
        }
        wanted: Sequence[Member] = [m for number in firsts for m in self._in_block.pop(number, ())]
        for member, content_hash in self._contents.hashes(wanted):
            if isinstance(content_hash, bytes):
                self._hashes[member.offset, member.size] = content_hash
                self._offsets.setdefault(content_hash, member.offset)
