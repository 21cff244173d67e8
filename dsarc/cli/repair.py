"""Write a sound archive from a damaged one, using its parity and spare copies."""

import argparse
from dataclasses import asdict

from dsarc.archive.outcome import counted
from dsarc.cli import flags
from dsarc.cli.console import Console
from dsarc.errors import DamagedError, shown

EXAMPLES = ("repair photos.dsa -o mended.dsa",)


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive(parser)
    flags.add_output(parser, "OUT", "the archive to write")
    flags.add_threads(parser)
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    from dsarc.archive.commands.repair import repair
    from dsarc.archive.workers import Workers

    with Workers(arguments.threads) as workers:
        done = repair(arguments.archive, arguments.output, arguments.force, workers, console)
    steps = ["damaged bytes restored from parity"] * bool(done.mended) + [
        "records rebuilt"
    ] * done.rebuilt
    line = f"{shown(arguments.output)}: {counted(done.files, 'file')}, "
    line += ", ".join(steps) or "no damage found"
    console.summary(line + ", {time}", {"archive": arguments.output, **asdict(done)})
    if done.lost or done.incomplete:
        losses = [f"{counted(done.lost, 'file')} (listed above)"] * bool(done.lost)
        losses += ["any members whose names were lost"] * done.incomplete
        raise DamagedError(f"{shown(arguments.output)} is sound, but lacks {' and '.join(losses)}.")
    return 0
