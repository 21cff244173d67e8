"""Parity records, and how a generation's bytes are dealt into the cells that they protect."""

from dataclasses import asdict, dataclass, fields

from dsarc.format import schemas
from dsarc.format.columns import parse, require
from dsarc.format.limits import MAX_CELL
from dsarc.format.records import HEADER_SIZE

CHECK_SIZE = 4

_FIXED_SIZE: int = sum(field.sizeof() for field in schemas.Parity.subcons[:-2])
_MOST_COLUMNS = 200
_SMALL_CELL = 256


@dataclass(frozen=True, slots=True)
class Grid:
    """The generation's bytes before its parity, then those after, then zeros, column by column."""

    start: int
    head_size: int
    tail_size: int
    percent: int
    columns: int
    rows: int
    stripes: int
    cell_size: int

    def has_checks(self, row: int) -> bool:
        return row in (0, self.rows - 1)

    def payload_size(self, row: int) -> int:
        return _FIXED_SIZE + self.has_checks(row) * CHECK_SIZE * self.columns + self.cell_size

    def record_offset(self, row: int, stripe: int) -> int:
        """Row by row, so that one run of damage takes the same rows from every stripe."""
        checked = sum(own < row for own in {0, self.rows - 1})
        before = row * (HEADER_SIZE + _FIXED_SIZE + self.cell_size)
        before += checked * CHECK_SIZE * self.columns
        inside = stripe * (HEADER_SIZE + self.payload_size(row))
        return self.start + self.head_size + before * self.stripes + inside

    @property
    def tail_start(self) -> int:
        return self.record_offset(self.rows, 0)

    def extents(self, column: int, stripe: int) -> list[tuple[int, int]]:
        """The offsets and sizes in the archive of a cell's bytes. Zeros fill the rest of it."""
        first = (column * self.stripes + stripe) * self.cell_size
        last, head = first + self.cell_size, self.head_size
        parts = [
            (self.start + first, min(last, head) - first),
            (
                self.tail_start + max(first - head, 0),
                min(last - head, self.tail_size) - max(first - head, 0),
            ),
        ]
        return [(offset, size) for offset, size in parts if size > 0]


@dataclass(frozen=True, slots=True)
class Parity:
    grid: Grid
    row: int
    stripe: int
    checks: bytes
    cell: bytes


def plan_grid(start: int, head_size: int, tail_size: int, percent: int) -> Grid:
    size = head_size + tail_size
    columns = min(-(-size // _SMALL_CELL), _MOST_COLUMNS, 255 * 100 // (100 + percent))
    stripes = -(-size // (columns * MAX_CELL))
    # Even a short run of damage can touch two columns, or both rows that hold the checks.
    rows = max(-(-columns * percent // 100), 3)
    return Grid(
        start,
        head_size,
        tail_size,
        percent,
        columns,
        rows,
        stripes,
        -(-size // (columns * stripes)),
    )


def build_parity(parity: Parity) -> bytes:
    rest = {name: getattr(parity, name) for name in ("row", "stripe", "checks", "cell")}
    return bytes(schemas.Parity.build(asdict(parity.grid) | rest))


def parse_parity(payload: bytes) -> Parity:
    found = parse(schemas.Parity, payload)
    grid = Grid(*(found[field.name] for field in fields(Grid)))
    room = grid.columns * grid.stripes * grid.cell_size
    require(
        grid.columns + grid.rows <= 256
        and 0 < grid.cell_size <= MAX_CELL
        and 0 < grid.head_size + grid.tail_size <= room
        and found.row < grid.rows
        and found.stripe < grid.stripes,
        "a parity record is over the limit",
    )
    return Parity(grid, found.row, found.stripe, found.checks, found.cell)
