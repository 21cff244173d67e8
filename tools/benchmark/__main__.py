"""Measures dsarc beside its peers on one thread, and checks every round trip."""

import argparse
import sys
import tempfile
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from tools.benchmark import results, tables
from tools.benchmark.cases import Case, find_cases, stage
from tools.benchmark.contenders import PEERS, ROOT, Contender, dsarc, suited_peers
from tools.benchmark.errors import BenchmarkError
from tools.benchmark.measure import (
    against,
    measure,
    measure_alone,
    measure_extras,
    quickest,
    timed_against,
)
from tools.benchmark.results import Results, Row

LEVELS = ("fast", "default", "best")


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_intermixed_args(argv)
    if not arguments.folder and not arguments.json:
        parser.error("name a FOLDER to measure, or saved results with --json")
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    try:
        _benchmark(arguments)
    except (BenchmarkError, OSError) as error:
        _say(f"benchmark: {error}")
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m tools.benchmark", description=__doc__)
    add = parser.add_argument
    add("folder", metavar="FOLDER", type=Path, nargs="?", help="corpora, as folders or .tar.xz")
    add("names", metavar="NAME", nargs="*", help="the corpora to measure (default: all)")
    add(
        "--levels",
        metavar="LIST",
        type=_list_of(LEVELS),
        help=f"dsarc's rows: some of {','.join(LEVELS)}, or none (default: those listed for a "
        "known corpus, or else the default level)",
    )
    add(
        "--peers",
        metavar="LIST",
        type=_list_of(PEERS),
        help=f"some of {','.join(PEERS)} to run beside each corpus' main peer, or none for no peer "
        "at all (default: those listed for a known corpus, or else those made for its file types)",
    )
    add(
        "--runs",
        metavar="N",
        type=int,
        default=1,
        help="run all contenders N times in turn, and keep the least times of each",
    )
    add("--extras", action="store_true", help="also time two threads against one, and `dsarc ls`")
    add("--json", metavar="FILE", type=Path, help="merge the results with those saved in FILE")
    add("--docs", action="store_true", help="rewrite the tables and the plot in docs/")
    return parser


def _list_of(choices: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        words = [] if text == "none" else text.split(",")
        if unknown := [word for word in words if word not in choices]:
            raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(choices)}")
        return words

    return parse


def _benchmark(arguments: argparse.Namespace) -> None:
    gathered = results.load(arguments.json) if arguments.json else Results()
    for case in find_cases(arguments.folder, arguments.names) if arguments.folder else []:
        if case.is_for_fast and (arguments.levels is not None or arguments.peers is not None):
            continue
        gathered = gathered.merged(_run_case(case, arguments))
        if arguments.json:
            results.save(gathered, arguments.json)
    print(tables.markdown(gathered))
    if arguments.docs:
        if not gathered.rows:
            raise BenchmarkError("there are no results to put in docs/")

        from tools.benchmark import plot  # Needs the benchmark extra.

        tables.rewrite(ROOT / "docs" / "benchmarks.md", gathered)
        plot.draw(gathered, ROOT / "docs" / "size-against-time.png")
        plot.draw(gathered, ROOT / "docs" / "headlines.png", plot.HEADLINES)


def _run_case(case: Case, arguments: argparse.Namespace) -> Results:
    with tempfile.TemporaryDirectory(prefix="dsarc-corpus-") as scratch:
        source = stage(case, arguments.folder, Path(scratch))
        main_peer, peers = _choose_peers(case, source, arguments.peers)
        levels = case.levels if arguments.levels is None else arguments.levels
        contenders = [*(dsarc(level, case.flags) for level in levels), *peers]
        runs = [_run_each(case, source, contenders) for _ in range(arguments.runs)]
        rows = [quickest(same) for same in zip(*runs, strict=True)]
        rows = _compared(rows, main_peer, against)
        if case.time_peer:
            rows = _compared(rows, PEERS[case.time_peer], timed_against)
        has_extras = arguments.extras and not case.is_for_fast
        return Results(rows, [measure_extras(case, source)] if has_extras else [])


def _run_each(case: Case, source: Path, contenders: list[Contender]) -> list[Row]:
    rows: list[Row] = []
    for contender in contenders:
        if missing := contender.missing():
            _say(f"{case.title}: {contender.title} is skipped; it needs {', '.join(missing)}")
            continue
        _say(f"{case.title}: {contender.title}")
        if case.alone:
            rows += measure_alone(case, source, contender)
        else:
            rows.append(measure(case, source, contender))
    return rows


def _choose_peers(
    case: Case, source: Path, wanted: list[str] | None
) -> tuple[Contender, list[Contender]]:
    """The main peer, and all that run. Those that ratios refer to always run beside the others."""
    suited = suited_peers(source, case.alone)
    main_key = (case.peers or suited)[0]
    if wanted == []:
        return PEERS[main_key], []
    chosen = wanted or case.peers or [key for key in suited if PEERS[key].suffixes]
    return PEERS[main_key], [
        PEERS[key] for key in suited if key in (main_key, case.time_peer, *chosen)
    ]


def _compared(rows: list[Row], peer: Contender, compare: Callable[[Row, Row], Row]) -> list[Row]:
    units = {row.file: row for row in rows if row.contender == peer.title}
    return [compare(row, units[row.file]) for row in rows] if units else rows


def _say(message: str) -> None:
    print(message, file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
