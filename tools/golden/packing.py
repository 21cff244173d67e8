"""Ways to turn synthetic inputs into an archive."""

import tempfile
from pathlib import Path

from blake3 import blake3

from dsarc.archive.chunks.blocks import checked
from dsarc.archive.commands.pack import pack
from dsarc.archive.options import Level, PackOptions, Reporter
from dsarc.archive.packing.packer import Packer
from dsarc.archive.storage.output import FileSink
from dsarc.archive.workers import Workers
from dsarc.archive.writing.writer import Writer
from dsarc.format.blocks import Block, Codec, block_digest
from dsarc.format.index import Settings
from dsarc.format.names import digest_term, fingerprint_size
from dsarc.fs.source import Source
from dsarc.members import Kind, Member

Files = dict[str, bytes]
Inputs = list[tuple[Member, bytes]]
Made = tuple[bytes, list[Inputs]]
"""An archive, and the members of each of its generations."""


def pack_folder(files: Files, level: Level = "default") -> Made:
    """Packs real files with `--no-metadata`, which leaves nothing of this machine in them."""
    inputs = [(Member(b"data", Kind.FOLDER, 0o777), b"")]
    with tempfile.TemporaryDirectory() as scratch:
        folder, archive = Path(scratch, "data"), Path(scratch, "golden.dsa")
        folder.mkdir()
        for name, content in files.items():
            (folder / name).write_bytes(content)
            inputs.append((Member(f"data/{name}".encode(), Kind.FILE, 0o666), content))
        pack(
            [folder], str(archive), PackOptions(level=level, metadata=False, threads=1), Reporter()
        )
        return archive.read_bytes(), [inputs]


def pack_members(*changes: Inputs, parity: int = 0, settings: Settings | None = None) -> Made:
    """Packs made-up members, a generation for each list: devices and owners need no root."""
    generations: list[Inputs] = []
    live: dict[bytes, tuple[Member, bytes]] = {}
    with tempfile.TemporaryFile(buffering=0) as archive, Workers(1) as workers:
        writer = Writer(FileSink(archive.fileno(), "golden"), settings=settings or {})
        for inputs in changes:
            with tempfile.TemporaryFile(buffering=0) as spool:
                sources = []
                for member, content in inputs:
                    sized = member._replace(size=len(content))
                    sources.append(Source(sized, member.path, spool=spool, start=spool.tell()))
                    spool.write(content)
                    live[member.path] = member, content
                packer = Packer(writer, PackOptions(), workers, Reporter())
                packer.add(sources)
                packer.finish()
            generations.append([entry for entry in live.values() if entry[0].kind != Kind.REMOVED])
            digest = sum(digest_term(m, blake3(content).digest()) for m, content in generations[-1])
            writer.commit(len(generations), digest, parity, read_back=True)
        archive.seek(0)
        return archive.readall(), generations


def pack_bodies(codec: Codec, files: dict[str, tuple[bytes, bytes]]) -> Made:
    """Packs each content as the block body that comes with it, even where zstd would do better."""
    inputs, members, blocks, start, digest = Inputs(), [], [], 0, 0
    for name, (content, body) in files.items():
        member, hashed = Member(name.encode(), Kind.FILE, 0o666), blake3(content).digest()
        fingerprint = hashed[: fingerprint_size(len(content))]
        inputs.append((member, content))
        members.append(member._replace(size=len(content), offset=start, fingerprint=fingerprint))
        blocks.append(Block(codec, start, len(content), block_digest(content), body))
        start, digest = start + len(content), digest + digest_term(member, hashed)
    with tempfile.TemporaryFile(buffering=0) as archive:
        writer = Writer(FileSink(archive.fileno(), "golden"))
        writer.add_names(members)
        for block in blocks:
            writer.add_block(checked(block, PackOptions()))
        writer.commit(1, digest, 0, read_back=True)
        archive.seek(0)
        return archive.readall(), [inputs]
