"""What an interrupted `pack` has done, and the options that it did it with."""

import os

from blake3 import blake3

from dsarc.archive.options import PackOptions
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import FileSink
from dsarc.archive.writing.writer import Writer
from dsarc.errors import shown
from dsarc.format.index import Entry, Settings, parse_checkpoint, parse_options
from dsarc.format.model_file import build_model_file
from dsarc.format.records import FILE_HEADER_SIZE, Record, file_header

_HASHED = (b"exclude", b"into", b"model")
"""Their values may be long, or name what the user has kept out of the archive."""


def settings_of(options: PackOptions) -> Settings:
    """All the options that bear on the archive's bytes."""
    switches = {
        b"dereference": options.dereference,
        b"exclude-caches": options.exclude_caches,
        b"no-metadata": not options.metadata,
        b"no-reorder": not options.reorder,
        b"one-file-system": options.one_file_system,
        b"pixels": options.pixels,
        b"unordered": options.unordered,
    }
    values = {
        b"exclude": b"\0".join(sorted({*map(os.fsencode, options.exclude)})),
        b"into": os.fsencode(options.into),
        b"level": b"" if options.level == "default" else options.level.encode(),
        b"model": build_model_file(options.models) if options.models else b"",
        b"parity": b"%d" % options.parity if options.parity else b"",
    }
    return {name: b"" for name, is_set in switches.items() if is_set} | {
        name: blake3(value).digest(8) if name in _HASHED else value
        for name, value in values.items()
        if value
    }


def last_checkpoint(sink: FileSink) -> Catalog | None:
    """The records up to the last checkpoint that has only whole ones before it."""
    file = ArchiveFile(sink.fd, sink.name)
    entries: list[Entry] = []
    if file.read_at(0, FILE_HEADER_SIZE) == file_header():
        for entry in file.scan():
            if entry.offset != (entries[-1].end if entries else FILE_HEADER_SIZE):
                break
            entries.append(entry)
    while entries and entries[-1].kind != Record.CHECKPOINT:
        entries.pop()
    if not entries:
        return None
    file.size = entries[-1].end
    return Catalog(file, entries=entries)


def other_flags(done: Catalog, options: PackOptions) -> str:
    """How the interrupted command differed, such as "with --pixels", or nothing if it did not.

    A checkpoint that states no options passes, since its files are compared by content anyway.
    """
    entry = next((own for own in done.entries if own.kind == Record.OPTIONS), None)
    now = settings_of(options)
    then, found = parse_options(done.read(entry)) if entry else now, []
    for name in sorted(then.keys() | now.keys()):
        flag = f"--{shown(name)}"
        if name not in then:
            found.append(f"without {flag}")
        elif then[name] != now.get(name) and name in _HASHED:
            found.append(f"with another {flag}" if name in now else f"with {flag}")
        elif then[name] != now.get(name):
            found.append(f"with {flag} {shown(then[name])}".rstrip())
    return " and ".join(found)


def digest_of(done: Catalog) -> int:
    return parse_checkpoint(done.read(done.entries[-1]))


def writer_after(done: Catalog, sink: FileSink, options: PackOptions) -> Writer:
    sink.cut_to(done.end)
    writer = Writer(sink, done.end, done.stream_end, settings_of(options))
    writer.start, writer.entries = 0, [*done.entries]
    return writer
