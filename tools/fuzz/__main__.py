"""`python -m tools.fuzz [TARGET...]`: builds the sanitized extension, and fuzzes each target."""

import argparse
import math
import resource
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tools.fuzz import build, targets, worker

_MOST_CRASHES = 20


@dataclass(slots=True)
class Outcome:
    seconds: float = 0
    runs: int = 0
    accepted: int = 0


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if unknown := set(options.targets).difference(targets.NAMES):
        parser.error(f"there is no target {min(unknown)}. Choose from {', '.join(targets.NAMES)}.")
    if options.replay and len(options.targets) != 1:
        parser.error("--replay needs one target")
    if not build.sanitizer():
        parser.error("it needs gcc and its AddressSanitizer")
    options.folder = options.folder.resolve()
    options.folder.mkdir(parents=True, exist_ok=True)
    environment = build.build(options.folder, options.variant, options.quick)
    if options.replay:
        command = _command(options.targets[0], options.folder, 0, 0, 0)
        return bool(subprocess.run([*command, *options.replay], env=environment).returncode)
    faults = []
    for name in options.targets or targets.NAMES:
        folder = options.folder / name
        _sow(name, folder / "corpus", options.corpus)
        done = _fuzz(name, folder, environment, options)
        found = sorted((folder / "faults").glob("*.txt"))
        print(
            f"{name}: {done.seconds:.0f} CPU seconds, {done.runs} runs, {done.accepted} accepted, "
            f"{len(found)} faults",
            *found,
            sep="\n  ",
            flush=True,
        )
        faults += found
    return bool(faults)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m tools.fuzz", description=__doc__)
    add = parser.add_argument
    add("targets", nargs="*", metavar="TARGET", help=f"default: all of {', '.join(targets.NAMES)}")
    add("--seconds", type=float, default=60, help="of CPU, for each target")
    add("--runs", type=int, default=math.inf, help="stop each target after so many inputs")
    add("--seed", type=int, default=0)
    add("--variant", choices=build.VARIANTS, default="portable")
    add("--quick", action="store_true", help="build sooner, with no optimiser or coverage of C")
    add("--corpus", type=Path, help="a folder of more seeds, of which the small ones are used")
    add("--folder", type=Path, default=build.ROOT / "build" / "fuzz", help="for inputs and faults")
    add("--replay", nargs="+", metavar="FILE", help="run these inputs, and nothing else")
    return parser


def _sow(name: str, folder: Path, corpus: Path | None) -> None:
    paths = sorted(path for path in corpus.rglob("*") if path.is_file()) if corpus else []
    more = (path.read_bytes() for path in paths if path.stat().st_size <= worker.LARGEST_INPUT)
    for data in *targets.load(name).seeds(), *more:
        if len(data) <= worker.LARGEST_INPUT:
            worker.keep(folder, data)


def _command(name: str, *arguments: object) -> list[str]:
    """Without `site` or the current folder, no other build can come before the sanitized copy."""
    return [sys.executable, "-S", "-P", "-m", worker.__name__, name, *map(str, arguments)]


def _fuzz(
    name: str, folder: Path, environment: dict[str, str], options: argparse.Namespace
) -> Outcome:
    """A sanitizer's report or a hang ends the worker, so it is started again."""
    done, start, progress = Outcome(), _children_seconds(), folder / "progress"
    if name == "container":  # It is Python's work, which the system's allocator makes far slower.
        environment = environment | {"PYTHONMALLOC": "pymalloc"}
    for attempt in range(_MOST_CRASHES):
        progress.write_bytes(bytes(worker.PROGRESS.size))
        left = options.seconds - done.seconds, options.runs - done.runs
        command = _command(name, folder, f"{options.seed}.{attempt}", *left)
        ended = subprocess.run(command, env=environment, stderr=subprocess.PIPE)
        runs, accepted, size = worker.PROGRESS.unpack_from(state := progress.read_bytes())
        done = Outcome(_children_seconds() - start, done.runs + runs, done.accepted + accepted)
        if not ended.returncode:
            break
        data, report = state[worker.PROGRESS.size :][:size], ended.stderr.decode(errors="replace")
        worker.save_fault(folder, data, f"The worker ended with {ended.returncode}.\n{report}")
        worker.keep(folder / "corpus", data).unlink()
        if not runs:
            break
    return done


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    sys.exit(main())
