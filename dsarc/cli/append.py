"""Add new and changed files to an archive, as a new generation."""

import argparse

import dsarc
from dsarc.cli import flags, pack
from dsarc.cli.console import Console, shrinkage
from dsarc.errors import shown

EXAMPLES = (
    "append photos.dsa photos/",
    "append photos.dsa photos/ --dry-run",
    "append photos.dsa /media/card/DCIM --into photos/wedding",
)


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive_to_change(parser)
    parser.add_argument(
        "--compare",
        action="store_true",
        help="read every file and its stored copy, and store it again if the copy is damaged",
    )
    flags.add_packing(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    if arguments.dry_run:
        return pack.dry_run(arguments, console, arguments.archive, appending=True)
    done = dsarc.append(
        arguments.archive,
        arguments.paths,
        compare=arguments.compare,
        files_from=flags.listed_paths(arguments),
        ignore_failed_read=True,  # the summary comes first, and then the exit code
        reporter=console,
        **flags.options(arguments),
    )
    line = "nothing is new or changed, {time}"
    if done.written:
        line = f"generation {done.generation}: {done.added:,} added, {done.replaced:,} replaced, "
        line += f"{done.removed:,} removed, "
        line += f"{done.updated:,} with new metadata, " if done.updated else ""
        line += f"{shrinkage(done.size, done.written)}, {{time}}, {pack.checked(arguments)}"
    pack.sum_up(console, arguments.archive, f"{shown(arguments.archive)}: {line}", done)
    return flags.exit_code(arguments, console)
