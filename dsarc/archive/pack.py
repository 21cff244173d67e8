"""`pack`: a new archive from files and folders."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from dsarc.archive import inputs, output
from dsarc.archive.file import ArchiveFile
from dsarc.archive.inputs import PathName
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.packer import Packer
from dsarc.archive.unordered import in_canonical_order
from dsarc.archive.workers import Workers
from dsarc.archive.writer import Writer
from dsarc.errors import DamagedError, DsarcError, shown


@dataclass(frozen=True, slots=True)
class Packed:
    files: int
    size: int
    """Of the files."""
    written: int


def pack(
    paths: Sequence[PathName],
    archive: str,
    options: PackOptions,
    reporter: Reporter,
    *,
    listed: Sequence[PathName] = (),
    force: bool = False,
) -> Packed:
    with ExitStack() as files:
        workers = files.enter_context(Workers(options.threads))
        sink = files.enter_context(output.new_archive(archive, force))
        leave_out = inputs.identities(archive, output.partial_name(archive))
        sources = inputs.gather(paths, listed, options, reporter, leave_out, files)
        reporter.begin(sum(source.member.size for source in sources))
        if options.unordered:
            sources = in_canonical_order(sources, options, workers, reporter, files)
        writer = Writer(sink)
        packer = Packer(writer, options, workers, reporter)
        try:
            packer.add(sources)
            packer.finish()
            writer.commit(1, packer.digest)
            if options.verify:
                written = ArchiveFile(sink.fd, archive)
                for entry in writer.entries:
                    written.read(entry)
        except DamagedError as error:
            raise DsarcError(
                f"{shown(archive)}: what was written failed its check: {error}"
            ) from error
        return Packed(packer.files, packer.size, writer.offset)
