"""Rewrite an archive as a fresh pack of its live members, dropping its earlier generations."""

import argparse

from dsarc.archive.outcome import counted
from dsarc.cli import flags, pack
from dsarc.cli.console import Console, shrinkage
from dsarc.errors import shown

EXAMPLES = ("compact photos.dsa", "compact photos.dsa --level best --parity 5")


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive_to_change(parser)
    flags.add_coding(parser)
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    from dsarc.archive.commands.compact import compact

    options = flags.pack_options(arguments)
    before, done = compact(arguments.archive, options, console)
    line = f"{shown(arguments.archive)}: {counted(done.files, 'file')}, "
    line += f"{shrinkage(before, done.written)}, {{time}}, {pack.checked(arguments)}"
    pack.sum_up(console, arguments.archive, line, done)
    return 0
