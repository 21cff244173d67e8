"""What was measured, and the JSON file that gathers it over several runs."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path


@dataclass(frozen=True, slots=True, kw_only=True)
class Row:
    """One round trip. Ratios are to `peer` as measured in the same run, and None without one.

    With a `time_peer`, both time ratios are to that peer's time to pack instead.
    """

    case: str
    file: str | None = None
    """The file that was packed alone, or None for the whole case."""
    contender: str
    original_bytes: int
    packed_bytes: int
    pack_cpu: float
    unpack_cpu: float
    pack_peak_bytes: int
    unpack_peak_bytes: int
    peer: str | None = None
    time_peer: str | None = None
    size_ratio: float | None = None
    pack_ratio: float | None = None
    unpack_ratio: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Extras:
    """Wall seconds of dsarc at the default level."""

    case: str
    files: int
    pack_one_thread: float
    pack_two_threads: float
    unpack_one_thread: float
    unpack_two_threads: float
    ls: float


@dataclass(frozen=True, slots=True)
class Results:
    rows: list[Row] = field(default_factory=list)
    extras: list[Extras] = field(default_factory=list)

    def merged(self, newer: "Results") -> "Results":
        """A contender's newer rows for a case replace all its older ones, and nothing else."""
        rows = self._by_run() | newer._by_run()
        extras = {row.case: row for row in self.extras + newer.extras}
        return Results([row for run in rows.values() for row in run], list(extras.values()))

    def by_case(self) -> dict[str, list[Row]]:
        """Each case's totals, smallest archive first."""
        cases: dict[str, list[Row]] = {row.case: [] for row in self.rows}
        for row in sorted(self.rows, key=lambda row: row.packed_bytes):
            if row.file is None:
                cases[row.case].append(row)
        return cases

    def by_file(self, case: str) -> dict[str, list[Row]]:
        """The rows of each file of `case` that was packed alone, smallest archive first."""
        files: dict[str, list[Row]] = {}
        for row in sorted(self.rows, key=lambda row: (row.file or "", row.packed_bytes)):
            if row.case == case and row.file is not None:
                files.setdefault(row.file, []).append(row)
        return files

    def _by_run(self) -> dict[tuple[str, str], list[Row]]:
        runs: dict[tuple[str, str], list[Row]] = {}
        for row in self.rows:
            runs.setdefault((row.case, row.contender), []).append(row)
        return runs


def load(path: Path) -> Results:
    if not path.exists():
        return Results()
    saved = json.loads(path.read_text())
    return Results([Row(**row) for row in saved["rows"]], [Extras(**e) for e in saved["extras"]])


def save(results: Results, path: Path) -> None:
    path.write_text(json.dumps(asdict(results), indent=1) + "\n")
