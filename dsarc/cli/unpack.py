"""Restore an archive, or some of its members."""

import argparse
import sys

import dsarc
from dsarc.archive.outcome import Tally, counted
from dsarc.cli import flags
from dsarc.cli.console import Console, amount
from dsarc.errors import UsageError, shown

EXAMPLES = (
    "unpack photos.dsa",
    "unpack photos.dsa -o restored/",
    "unpack photos.dsa photos/2024 'photos/*.xmp'",
    "unpack photos.dsa --generation 1 --tar > first.tar",
)


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive(parser)
    flags.add_members(parser, "*")
    parser.add_argument("-o", "--output", metavar="DIR", help="where to restore (default: here)")
    parser.add_argument("-f", "--force", action="store_true", help="overwrite files that exist")
    parser.add_argument(
        "--keep-damaged",
        action="store_true",
        help="write what is left of a damaged file as NAME.damaged, with zeros in the gaps",
    )
    parser.add_argument("--tar", action="store_true", help="write a tar stream to standard output")
    flags.add_generation(parser)
    flags.add_threads(parser)
    flags.add_scheduler(parser)
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    done = _write_tar(arguments, console) if arguments.tar else _restore(arguments, console)
    name = "standard input" if arguments.archive == "-" else shown(arguments.archive)
    line = f"{name}: {counted(done.files, 'file')} restored, {amount(done.size)}, {{time}}"
    fields = {"archive": arguments.archive, "files": done.files, "size": done.size}
    console.summary(line, fields, data_on_stdout=arguments.tar)
    return 0


def _restore(arguments: argparse.Namespace, console: Console) -> "dsarc.Unpacked":
    if arguments.output == "-":
        raise UsageError("-o names a folder. Use --tar or `dsarc cat` for standard output.")
    return dsarc.unpack(
        arguments.archive,
        arguments.output or ".",
        members=arguments.members or None,
        force=arguments.force,
        keep_damaged=arguments.keep_damaged,
        generation=arguments.generation,
        threads=arguments.threads,
        scheduler=arguments.scheduler,
        reporter=console,
    )


def _write_tar(arguments: argparse.Namespace, console: Console) -> Tally:
    from dsarc.archive.commands.tar import unpack_tar
    from dsarc.archive.workers import Workers

    if arguments.output not in (None, "-") or sys.stdout.isatty():
        raise UsageError("--tar writes to standard output. Redirect it, as in `> files.tar`.")
    if arguments.keep_damaged:
        raise UsageError("--keep-damaged writes files, so it cannot go with --tar")
    with (
        Workers(arguments.threads, arguments.scheduler) as workers,
        flags.opened(arguments, console, salvaging=True) as catalog,
    ):
        return unpack_tar(catalog, arguments.members, sys.stdout.buffer.write, workers, console)
