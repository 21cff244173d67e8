"""Decode all of an archive and check every byte, writing nothing."""

import argparse

from dsarc.archive.outcome import counted
from dsarc.cli import flags
from dsarc.cli.console import Console, amount

EXAMPLES = ("verify photos.dsa", "verify photos.dsa --quick")


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive(parser)
    parser.add_argument("--quick", action="store_true", help="check the stored checksums only")
    flags.add_threads(parser)
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    from dsarc.archive.verify import verify
    from dsarc.archive.workers import Workers

    with flags.opened(arguments, console) as catalog, Workers(arguments.threads) as workers:
        done = verify(catalog, arguments.quick, workers, console)
    result = "checksums match" if arguments.quick else "verified"
    line = f"{catalog.name}: {counted(done.files, 'file')}, {amount(done.size)}, {{time}}, {result}"
    console.summary(
        line, {"archive": arguments.archive, "files": done.files, "size": done.size, "ok": True}
    )
    return 0
