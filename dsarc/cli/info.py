"""Show what an archive holds, by kind of content."""

import argparse
from dataclasses import asdict

from dsarc.archive.outcome import Tally, counted
from dsarc.cli import flags
from dsarc.cli.console import Console, as_json, shrinkage

EXAMPLES = ("info photos.dsa", "info photos.dsa --json")


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive(parser)
    flags.add_generation(parser)
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    from dsarc.archive.commands.info import describe

    with flags.opened(arguments, console) as catalog:
        info = describe(catalog)
    if arguments.json:
        print(as_json({"archive": arguments.archive, **asdict(info)}))
    else:
        members = [counted(info.files, "file"), counted(info.folders, "folder")]
        members += [counted(info.others, "other member")] if info.others else []
        print(f"{catalog.name}: {', '.join(members)}, {shrinkage(info.size, info.packed)}")
        print(f"generations: {info.generations}\ncontent digest: {info.digest or 'unknown'}\n")
        print(f"{'kind':<14}{'files':>11}{'bytes':>17}{'in archive':>17}")
        for share in info.shares:
            held = f"{share.files:>11,}{share.size:>17,}" if share.files else " " * 28
            print(f"{share.kind:<14}{held}{share.packed:>17,}")
        if info.not_modelled:
            print("\nnot modelled:")
        for reason, count in info.not_modelled.items():
            print(f"{count:>11,}  {reason}")
    Tally(console).conclude(catalog.name, catalog.damage)
    return 0
