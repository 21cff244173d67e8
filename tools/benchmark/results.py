"""What was measured, and the JSON file that gathers it over several runs."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path


@dataclass(frozen=True, slots=True, kw_only=True)
class Row:
    """One round trip. Ratios are to `peer` as measured in the same run, and None without one."""

    case: str
    contender: str
    original_bytes: int
    packed_bytes: int
    pack_cpu: float
    unpack_cpu: float
    pack_peak_bytes: int
    unpack_peak_bytes: int
    peer: str | None = None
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
        rows = {(row.case, row.contender): row for row in self.rows + newer.rows}
        extras = {row.case: row for row in self.extras + newer.extras}
        return Results(list(rows.values()), list(extras.values()))

    def by_case(self) -> dict[str, list[Row]]:
        """Each case's rows, smallest archive first."""
        cases: dict[str, list[Row]] = {row.case: [] for row in self.rows}
        for row in sorted(self.rows, key=lambda row: row.packed_bytes):
            cases[row.case].append(row)
        return cases


def load(path: Path) -> Results:
    if not path.exists():
        return Results()
    saved = json.loads(path.read_text())
    return Results([Row(**row) for row in saved["rows"]], [Extras(**e) for e in saved["extras"]])


def save(results: Results, path: Path) -> None:
    path.write_text(json.dumps(asdict(results), indent=1) + "\n")
