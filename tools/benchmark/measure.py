"""Takes a corpus through a contender and back."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from tools.benchmark import usage
from tools.benchmark.cases import Case, files_in
from tools.benchmark.compare import differences
from tools.benchmark.contenders import ARCHIVE, SOURCE, Contender, dsarc, dsarc_program
from tools.benchmark.errors import BenchmarkError
from tools.benchmark.results import Extras, Row

_LS_RUNS = 3


def measure(case: Case, source: Path, contender: Contender) -> Row:
    with _round_trip(source, contender) as trip:
        return Row(
            case=case.title,
            contender=contender.title,
            original_bytes=sum((source / name).stat().st_size for name in files_in(source)),
            packed_bytes=trip.archive.stat().st_size,
            pack_cpu=round(trip.pack.cpu_seconds, 6),
            unpack_cpu=round(trip.unpack.cpu_seconds, 6),
            pack_peak_bytes=trip.pack.peak_bytes,
            unpack_peak_bytes=trip.unpack.peak_bytes,
        )


def measure_alone(case: Case, source: Path, contender: Contender) -> list[Row]:
    """A row for each file packed alone, and then their total."""
    rows = [
        replace(measure(case, source / name, contender), file=name.as_posix())
        for name in files_in(source)
    ]
    if not rows:
        raise BenchmarkError(f"{source} holds no files")
    total = Row(
        case=case.title,
        contender=contender.title,
        original_bytes=sum(row.original_bytes for row in rows),
        packed_bytes=sum(row.packed_bytes for row in rows),
        pack_cpu=round(sum(row.pack_cpu for row in rows), 6),
        unpack_cpu=round(sum(row.unpack_cpu for row in rows), 6),
        pack_peak_bytes=max(row.pack_peak_bytes for row in rows),
        unpack_peak_bytes=max(row.unpack_peak_bytes for row in rows),
    )
    return [*rows, total]


def quickest(runs: Sequence[Row]) -> Row:
    """Other users of the machine only ever add time. Memory is the most that any run took."""
    return replace(
        runs[0],
        pack_cpu=min(row.pack_cpu for row in runs),
        unpack_cpu=min(row.unpack_cpu for row in runs),
        pack_peak_bytes=max(row.pack_peak_bytes for row in runs),
        unpack_peak_bytes=max(row.unpack_peak_bytes for row in runs),
    )


def against(row: Row, peer: Row) -> Row:
    return replace(
        row,
        peer=peer.contender,
        size_ratio=row.packed_bytes / peer.packed_bytes,
        pack_ratio=row.pack_cpu / peer.pack_cpu,
        unpack_ratio=row.unpack_cpu / peer.unpack_cpu,
    )


def timed_against(row: Row, peer: Row) -> Row:
    return replace(
        row,
        time_peer=peer.contender,
        pack_ratio=row.pack_cpu / peer.pack_cpu,
        unpack_ratio=row.unpack_cpu / peer.pack_cpu,
    )


def measure_extras(case: Case, source: Path) -> Extras:
    with (
        _round_trip(source, dsarc("default", case.flags, threads=1)) as one,
        _round_trip(source, dsarc("default", case.flags, threads=2)) as two,
    ):
        ls = [dsarc_program(), "ls", str(one.archive)]
        return Extras(
            case=case.title,
            files=len(files_in(source)),
            pack_one_thread=one.pack.wall_seconds,
            pack_two_threads=two.pack.wall_seconds,
            unpack_one_thread=one.unpack.wall_seconds,
            unpack_two_threads=two.unpack.wall_seconds,
            ls=min(_run(ls, source).wall_seconds for _ in range(_LS_RUNS)),
        )


@dataclass(frozen=True, slots=True)
class _Trip:
    archive: Path
    pack: usage.Usage
    unpack: usage.Usage


@contextmanager
def _round_trip(source: Path, contender: Contender) -> Iterator[_Trip]:
    with tempfile.TemporaryDirectory(prefix="dsarc-benchmark-") as scratch:
        archive, target = Path(scratch, "archive.bin"), Path(scratch, "restored")
        target.mkdir()
        paths = {SOURCE: source.name, ARCHIVE: str(archive)}
        pack = _run([paths.get(word, word) for word in contender.pack], source.parent)
        unpack = _run([paths.get(word, word) for word in contender.unpack], target)
        if wrong := differences(source, target / source.name, contender.check):
            raise BenchmarkError(
                f"{contender.title} did not give back {source.name / wrong[0]} "
                f"({len(wrong):,} wrong in all)"
            )
        yield _Trip(archive, pack, unpack)


def _run(command: Sequence[str], folder: Path) -> usage.Usage:
    try:
        return usage.run(command, folder)
    except subprocess.CalledProcessError as error:
        raise BenchmarkError(
            f"`{' '.join(command)}` exited with {error.returncode}:\n{error.stderr.strip()}"
        ) from error
