"""Write members' contents to standard output."""

import argparse
import sys

from dsarc.cli import flags
from dsarc.cli.console import Console

EXAMPLES = ("cat photos.dsa photos/0001.png > 0001.png", "cat data.dsa 'data/*.csv' | wc -l")


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive(parser)
    flags.add_members(parser, "+")
    flags.add_generation(parser)
    flags.add_threads(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    from dsarc.archive.commands.unpack import cat
    from dsarc.archive.workers import Workers

    with (
        flags.opened(arguments, console, salvaging=True) as catalog,
        Workers(arguments.threads) as workers,
    ):
        cat(catalog, arguments.members, sys.stdout.buffer.write, workers, console)
    return 0
