"""Train nets on a sample of images and JPEGs, for `pack --model` and `append --model`."""

import argparse
from dataclasses import asdict

from dsarc.archive.options import PackOptions
from dsarc.cli import flags
from dsarc.cli.console import Console, amount
from dsarc.errors import shown

EXAMPLES = ("train photos/ -o photos.dsm", "train scans/ --level best -o scans.dsm")


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_output(parser, "MODEL", "the model file to write")
    flags.add_paths(parser, "a file or folder to learn from")
    flags.add_effort(parser)
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    listed = flags.listed_paths(arguments, "train on")

    from dsarc.archive.commands.training import train

    options = PackOptions(
        level=arguments.level,
        reorder=not arguments.no_reorder,
        threads=arguments.threads,
        exclude=tuple(arguments.exclude),
        exclude_caches=arguments.exclude_caches,
        dereference=arguments.dereference,
        one_file_system=arguments.one_file_system,
    )
    name = arguments.output
    done = train(arguments.paths, name, options, console, listed=listed, force=arguments.force)
    line = f"{shown(name)}: nets for {', '.join(done.kinds)}, {amount(done.written)}, "
    line += f"from a sample of {amount(done.sampled)}, {{time}}"
    line += f"; {console.skipped:,} skipped (listed above)" if console.skipped else ""
    console.summary(line, {"model": name, **asdict(done), "skipped": console.skipped})
    return flags.exit_code(arguments, console)
