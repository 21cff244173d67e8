"""Show an archive as a read-only folder, until Ctrl-C or `fusermount3 -u`."""

import argparse

from dsarc.cli import flags
from dsarc.cli.console import Console

EXAMPLES = ("mount photos.dsa view/", "mount s3://bucket/photos.dsa view/ --generation 1")

_CACHE_MEGABYTES = 512


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive(parser)
    parser.add_argument("folder", metavar="DIR", help="an empty folder")
    parser.add_argument(
        "--cache",
        type=flags.positive,
        default=_CACHE_MEGABYTES,
        metavar="MB",
        help=f"memory for decoded blocks (default: {_CACHE_MEGABYTES})",
    )
    flags.add_generation(parser)
    flags.add_threads(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    from dsarc.archive.reading.reader import Reader
    from dsarc.integrations.mount import mount

    cache_bytes = arguments.cache * 10**6
    with Reader(arguments.archive, arguments.generation, cache_bytes) as reader:
        reader.catalog.report_oddities(console)
        if damage := "; ".join(reader.catalog.damage):
            console.problem(f"{reader.catalog.name}: {damage}. Mounting what can be read.")
        mount(reader, arguments.folder, arguments.threads, cache_bytes, console)
    return 0
