"""Results as Markdown."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from tools.benchmark.errors import BenchmarkError
from tools.benchmark.results import Extras, Results, Row

START, END = "<!-- benchmark -->", "<!-- /benchmark -->"
_COLUMNS = (
    "Packed by",
    "Bytes",
    "Size ratio",
    "Pack CPU s",
    "Pack ratio",
    "Unpack CPU s",
    "Unpack ratio",
    "Peak MB, pack / unpack",
)
_EXTRA_COLUMNS = (
    "Corpus",
    "Files",
    "Pack wall s, 1 / 2 threads",
    "Speed-up",
    "Unpack wall s, 1 / 2 threads",
    "Speed-up",
    "`ls` wall s",
)


def markdown(results: Results) -> str:
    tables = []
    if results.rows:
        tables.append(_grouped("Corpus", results.by_case()))
    for case in results.by_case():
        if not case.endswith(", fast") and (files := results.by_file(case)):
            tables.append(_grouped(case, files))
    if results.extras:
        tables.append(_table(_EXTRA_COLUMNS, map(_extra_cells, results.extras), text_columns=1))
    return "\n\n".join(tables)


def rewrite(page: Path, results: Results) -> None:
    """Replaces what stands between the page's two markers."""
    before, _, rest = page.read_text(encoding="utf-8").partition(START)
    _, found, after = rest.partition(END)
    if not found:
        raise BenchmarkError(f"{page} needs the lines {START} and {END}")
    page.write_text(f"{before}{START}\n\n{markdown(results)}\n\n{END}{after}", encoding="utf-8")


def _grouped(heading: str, groups: Mapping[str, list[Row]]) -> str:
    lines = (
        [f"{name} ({row.original_bytes:,} bytes)" if row is rows[0] else "", *_cells(row)]
        for name, rows in groups.items()
        for row in rows
    )
    return _table((heading, *_COLUMNS), lines, text_columns=2)


def _table(columns: Sequence[str], lines: Iterable[Sequence[str]], text_columns: int) -> str:
    rule = ["---"] * text_columns + ["--:"] * (len(columns) - text_columns)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [columns, rule, *lines])


def _cells(row: Row) -> list[str]:
    roles = {row.peer: " (main peer)", row.time_peer: " (both time ratios are to its pack)"}
    return [
        row.contender + roles.get(row.contender, ""),
        f"{row.packed_bytes:,}",
        _ratio(row.size_ratio, 3),
        f"{row.pack_cpu:.2f}",
        _ratio(row.pack_ratio),
        f"{row.unpack_cpu:.2f}",
        _ratio(row.unpack_ratio),
        f"{row.pack_peak_bytes / 1e6:,.0f} / {row.unpack_peak_bytes / 1e6:,.0f}",
    ]


def _extra_cells(row: Extras) -> list[str]:
    return [
        row.case,
        f"{row.files:,}",
        f"{row.pack_one_thread:.2f} / {row.pack_two_threads:.2f}",
        _ratio(row.pack_one_thread / row.pack_two_threads),
        f"{row.unpack_one_thread:.2f} / {row.unpack_two_threads:.2f}",
        _ratio(row.unpack_one_thread / row.unpack_two_threads),
        f"{row.ls:.2f}",
    ]


def _ratio(value: float | None, digits: int = 2) -> str:
    return "" if value is None else f"{value:.{digits}f}"
