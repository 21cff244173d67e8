"""Restore an archive, or some of its members."""

import argparse
import sys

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
    parser.add_argument("--tar", action="store_true", help="write a tar stream to standard output")
    flags.add_generation(parser)
    flags.add_threads(parser)
    flags.add_scheduler(parser)
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    done = _restore(arguments, console)
    name = "standard input" if arguments.archive == "-" else shown(arguments.archive)
    line = f"{name}: {counted(done.files, 'file')} restored, {amount(done.size)}, {{time}}"
    fields = {"archive": arguments.archive, "files": done.files, "size": done.size}
    console.summary(line, fields, data_on_stdout=arguments.tar)
    return 0


def _restore(arguments: argparse.Namespace, console: Console) -> Tally:
    from dsarc.archive.opening import is_stream
    from dsarc.archive.unpack import unpack
    from dsarc.archive.workers import Workers

    members, target, force = arguments.members, arguments.output or ".", arguments.force
    with Workers(arguments.threads, arguments.scheduler) as workers:
        if arguments.tar:
            from dsarc.archive.tar import unpack_tar

            if arguments.output not in (None, "-") or sys.stdout.isatty():
                raise UsageError(
                    "--tar writes to standard output. Redirect it, as in `> files.tar`."
                )
            with flags.opened(arguments, console) as catalog:
                return unpack_tar(catalog, members, sys.stdout.buffer.write, workers, console)
        if target == "-":
            raise UsageError("-o names a folder. Use --tar or `dsarc cat` for standard output.")
        if is_stream(arguments.archive):
            from dsarc.archive.pipe import unpack_pipe

            return unpack_pipe(
                arguments.archive, members, target, force, arguments.generation, workers, console
            )
        with flags.opened(arguments, console) as catalog:
            return unpack(catalog, members, target, force, workers, console)
