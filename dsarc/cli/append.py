"""Add new and changed files to an archive, as a new generation."""

import argparse

import dsarc
from dsarc.archive.outcome import counted
from dsarc.cli import flags, pack
from dsarc.cli.console import Console, shrinkage
from dsarc.errors import shown

EXAMPLES = ("append photos.dsa photos/", "append photos.dsa photos/ --dry-run")


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive_to_change(parser)
    parser.add_argument(
        "--compare", action="store_true", help="read every file, even if its metadata is unchanged"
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
        line = f"generation {done.generation}, {counted(done.files, 'file')} added or changed, "
        line += f"{shrinkage(done.size, done.written)}, {{time}}, {pack.checked(arguments)}"
    pack.sum_up(console, arguments.archive, f"{shown(arguments.archive)}: {line}", done)
    return flags.exit_code(arguments, console)
