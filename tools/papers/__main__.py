"""Reproduces the papers that dsarc builds on."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from tools.benchmark.errors import BenchmarkError
from tools.papers import configuration, images
from tools.papers.errors import PapersError
from tools.papers.published import table_for
from tools.papers.report import report
from tools.papers.sources import hmm_source, xor_source

_SOURCES = {"xor": xor_source, "hmm": hmm_source}
_LAGS = (20, 30, 50, 70)
_SYMBOLS = 10_000_000


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        arguments.run(arguments)
    except (PapersError, BenchmarkError, OSError) as error:
        print(f"papers: {error}", file=sys.stderr)
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m tools.papers", description=__doc__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, run, add_flags in (
        ("predictive", _predictive, _predictive_flags),
        ("sources", _sources, _sources_flags),
    ):
        command = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
        command.set_defaults(run=run)
        add_flags(command)
        command.add_argument(
            "--seed", type=_at_least(0), default=0, help="for all that is random (default: 0)"
        )
    return parser


def _predictive_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("path", metavar="IMAGES", type=Path, help="a .npy stack, or a folder of PNGs of one size")
    add("--count", metavar="N", type=_at_least(1), help="take only N images, evenly spaced")
    add(
        "--level",
        choices=("fast", "default", "best", "none"),
        default="default",
        help="dsarc's level, or none to leave dsarc out",
    )
    choose = command.add_mutually_exclusive_group().add_argument
    choose(
        "--only",
        metavar="CONFIGURATION",
        type=_configuration,
        action="append",
        help="linear|logistic,random|knn-mst,DAB|DABC|DABX[,single|triple]; may be repeated "
        "(default: the paper's three for grey or for colour)",
    )
    choose("--all", action="store_true", help="run every configuration")


def _sources_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("folder", metavar="FOLDER", type=Path, help="receives xor-K.txt and hmm-K.txt")
    add("-k", type=_at_least(1), nargs="+", default=_LAGS, help="the lags (default: 20 30 50 70)")
    add(
        "--count",
        metavar="N",
        type=_at_least(1),
        default=_SYMBOLS,
        help=f"symbols in each file (default: {_SYMBOLS:,})",
    )


def _predictive(arguments: argparse.Namespace) -> None:
    """Runs predictive dataset coding there and back, beside its paper's sizes and dsarc's."""
    stack = images.load(arguments.path, arguments.count)
    channels = stack.shape[3]
    if arguments.all:
        chosen = configuration.every_configuration(channels)
    else:
        chosen = arguments.only or list(table_for(channels).sizes)
    level = None if arguments.level == "none" else arguments.level
    for line in report(stack, chosen, level, arguments.seed):
        print(line, flush=True)


def _sources(arguments: argparse.Namespace) -> None:
    """Writes DZip's XOR-k and HMM-k sources."""
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name, source in _SOURCES.items():
        for k in arguments.k:
            path = arguments.folder / f"{name}-{k}.txt"
            path.write_bytes(source(k, arguments.count, arguments.seed))
            print(path)


def _configuration(text: str) -> configuration.Configuration:
    try:
        return configuration.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def _at_least(least: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return number


if __name__ == "__main__":
    sys.exit(main())
