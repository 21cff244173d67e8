"""Remove members, as a new generation. Earlier generations keep them until `compact`."""

import argparse

from dsarc.archive.options import PackOptions
from dsarc.cli import flags, pack
from dsarc.cli.console import Console
from dsarc.errors import shown

EXAMPLES = ("rm photos.dsa photos/blurred", "rm photos.dsa '*.tmp'")


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive_to_change(parser)
    flags.add_members(parser, "+")
    flags.add_threads(parser)
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    from dsarc.archive.commands.append import remove

    done = remove(
        arguments.archive, arguments.members, PackOptions(threads=arguments.threads), console
    )
    line = f"{shown(arguments.archive)}: generation {done.generation}: "
    line += f"{done.removed:,} " if done.removed else "empty folders "
    pack.sum_up(console, arguments.archive, line + "removed. `dsarc compact` frees the room.", done)
    return 0
