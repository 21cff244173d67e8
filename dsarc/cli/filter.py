"""Compress standard input to standard output, byte for byte, modelling the images in a tar."""

import argparse
import signal
import sys

from dsarc.cli import flags
from dsarc.cli.console import Console

EXAMPLES = (
    "filter < photos.tar > photos.tar.dsa",
    "filter -d < photos.tar.dsa | tar -x",
    "filter   (as in: tar -I 'dsarc filter' -cf photos.tar.dsa photos/)",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-d", "--decompress", action="store_true", help="give the stream back")
    flags.add_coding(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    from dsarc.archive.commands.filter import compress, decompress
    from dsarc.archive.reading.opening import open_catalog
    from dsarc.archive.workers import Workers

    if not arguments.decompress:
        compress(sys.stdin.buffer, flags.pack_options(arguments), console)
        return 0
    try:
        with open_catalog("-") as catalog, Workers(arguments.threads) as workers:
            decompress(catalog, sys.stdout.buffer.write, workers, console)
            sys.stdout.flush()
    except BrokenPipeError:
        # tar closes the pipe once it has what it wants, and accepts only this end of its filter.
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        signal.raise_signal(signal.SIGPIPE)
        raise
    return 0
