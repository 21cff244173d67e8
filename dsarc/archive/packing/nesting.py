"""Looks inside wrappers, such as gzip, zip, tar and TIFF, and packs what they hold as a nested
block: a small archive of its own, with no names."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from blake3 import blake3

from dsarc.archive.chunks import blocks, intake
from dsarc.archive.chunks.intake import Content
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.workers import Workers
from dsarc.format.blocks import Block, Codec
from dsarc.format.limits import MAX_BLOCK, MAX_EXPANSION, MAX_NESTING, MAX_ROWS, MAX_TEXT
from dsarc.format.nested import NestedBody, Place, build_nested
from dsarc.media import wrappers
from dsarc.media.piece import Buffer, ranges_of
from dsarc.media.wrapped import Part, Wrapped, part_bytes

if TYPE_CHECKING:
    from dsarc.archive.packing.chunker import Chunker

_GROUP_BYTES = 15_000_000
"""What the files of one block may expand to, unless it has only one."""
_STRETCH_BYTES = 64 << 20
_LIKELY_GROWTH = 16


class _Inside:
    """Takes the inner blocks, and notes where each part lies."""

    def __init__(self) -> None:
        self.offset = self.stream_end = 0
        self.models: list[bytes] = []
        self.blocks: list[Block] = []
        self.starts: dict[bytes, int] = {}

    def add_model(self, payload: bytes, copied: bool) -> None:
        self.models.append(payload)
        self.offset += 1

    def add_model_copy(self, offset: int, payload: bytes) -> None:
        """A nested block is lost whole, so a copy would not help."""

    def add_block(self, block: Block) -> None:
        self.blocks.append(block)
        self.stream_end += block.size

    def announce(self, contents: Sequence[Content]) -> None:
        start = self.stream_end
        for content in contents:
            self.starts[content.hash] = start
            start += len(content.data)

    def end_chunk(self) -> None:
        """Nothing follows an inner chunk."""


class _Scaled(Reporter):
    """Passes on the progress of the parts as that of their wrappers."""

    def __init__(self, outer: Reporter, scale: float) -> None:
        super().__init__()
        self._outer, self._scale = outer, scale

    def advance(self, done_bytes: float) -> None:
        self._outer.advance(done_bytes * self._scale)

    def foresee(self, done_bytes: float) -> None:
        self._outer.foresee(done_bytes * self._scale)

    def note(self, message: str) -> None:
        self._outer.note(message)


class Nester:
    def __init__(
        self,
        chunker: "type[Chunker]",
        options: PackOptions,
        workers: Workers,
        reporter: Reporter,
        outer: "Nester | None",
    ) -> None:
        self._chunker, self._options, self._workers, self._reporter = (
            chunker,
            options,
            workers,
            reporter,
        )
        self._depth: int = outer._depth + 1 if outer else 0
        self._top: Nester = outer._top if outer else self
        self._left = 0
        """Of the outermost: how much more the wrappers inside its present block may expand to."""

    def accepts(self, head: Buffer) -> bool:
        return self._depth < MAX_NESTING and wrappers.is_wrapper(bytes(head))

    def stretches(
        self, read_at: Callable[[int, int], Buffer], size: int
    ) -> Iterator[Wrapped | bytes]:
        return self._admitted(
            wrappers.unwrap_stream(
                lambda at, count: bytes(read_at(at, count)), size, _STRETCH_BYTES, self._room()
            )
        )

    def extents(self, read_at: Callable[[int, int], bytes], size: int) -> Iterator[wrappers.Extent]:
        """With `stretches_in`, the same in two steps."""
        return wrappers.extents(read_at, size, _STRETCH_BYTES, self._room())

    def stretches_in(self, extent: wrappers.Extent, data: bytes) -> Iterator[Wrapped | bytes]:
        return self._admitted(wrappers.unwrap_extent(extent, data, self._room()))

    def groups(
        self, contents: Sequence[Content], left: list[Content]
    ) -> Iterator[tuple[list[Content], list[Wrapped]]]:
        """The files of each block. Those that cannot be unwrapped are added to `left`."""

        def unwrap(content: Content) -> Wrapped | None:
            return wrappers.unwrap(content.data, self._room())

        # Inner ones go in turn, since each leaves less room for the next.
        workers = Workers(1) if self._depth else self._workers
        found = workers.map(unwrap, contents, lambda content: _LIKELY_GROWTH * len(content.data))
        group: tuple[list[Content], list[Wrapped]] = [], []
        size = 0
        for content, wrapped in zip(contents, found, strict=True):
            if not wrapped or not self._admit(wrapped):
                left.append(content)
                continue
            weight = max(_expanded(wrapped) + len(wrapped.recipe), len(content.data)) + 32 * len(
                wrapped.parts
            )
            if group[0] and size + weight > _GROUP_BYTES:
                yield group
                group, size = ([], []), 0
            group[0].append(content)
            group[1].append(wrapped)
            size += weight
        if group[0]:
            yield group

    def code(self, files: Sequence[Wrapped], start: int) -> Block:
        data, expanded = blocks.joined([file.data for file in files]), sum(map(_expanded, files))
        if not self._depth:
            self._left = MAX_EXPANSION - expanded
        inside = _Inside()
        places = iter(
            self._pack(
                [p for file in files for p in file.parts], inside, len(data) / (expanded + 1)
            )
        )
        body = NestedBody(
            [file.wrapper for file in files],
            [file.recipe for file in files],
            [[next(places) for _ in file.parts] for file in files],
            inside.models,
            inside.blocks,
        )
        return blocks.smaller_block(
            Codec.NESTED, build_nested(body), data, start, self._options, self._reporter
        )

    def _room(self) -> int:
        return min(self._top._left, MAX_BLOCK) if self._depth else MAX_BLOCK

    def _admitted(self, found: Iterator[Wrapped | bytes]) -> Iterator[Wrapped | bytes]:
        return (s if isinstance(s, bytes) or self._admit(s) else bytes(s.data) for s in found)

    def _admit(self, wrapped: Wrapped) -> bool:
        fits = len(wrapped.data) <= MAX_BLOCK and len(wrapped.recipe) <= MAX_TEXT
        if not fits or len(wrapped.parts) > MAX_ROWS or _expanded(wrapped) > self._room():
            return False
        self._top._left -= _expanded(wrapped) if self._depth else 0
        return True

    def _pack(self, parts: Sequence[Part], inside: _Inside, scale: float) -> list[Place]:
        """The whole block is checked in the end, so the inner ones are not."""
        options = replace(self._options, verify=False, pixels=False, unordered=False)
        chunker = self._chunker(
            inside, inside, options, self._workers, _Scaled(self._reporter, scale), outer=self
        )
        hashes = []
        for part, content in zip(
            parts, intake.read_parts(parts, options, self._workers), strict=True
        ):
            data = part_bytes(part)
            hashes.append(content.hash if content else blake3(data).digest())
            if hashes[-1] in inside.starts or not data:
                continue
            if content:
                chunker.add(content)
                chunker.write_full()
            else:
                inside.starts[hashes[-1]] = inside.stream_end
                chunker.stream(ranges_of(data), len(data), lambda _: None)
        chunker.finish()
        sizes = (len(part_bytes(part)) for part in parts)
        return [(inside.starts.get(own, 0), size) for own, size in zip(hashes, sizes, strict=True)]


def _expanded(wrapped: Wrapped) -> int:
    return sum(len(part_bytes(part)) for part in wrapped.parts)
