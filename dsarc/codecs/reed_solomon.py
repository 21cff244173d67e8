"""An erasure code over GF(256): any cells, as many as there were data cells, give them all back."""

from collections.abc import Mapping, Sequence

from dsarc import kernels

_MODULUS = 0x11D
_POWERS = [1]
for _ in range(254):
    _POWERS.append(_POWERS[-1] << 1 ^ (_POWERS[-1] >> 7) * _MODULUS)
_INVERSES = {power: _POWERS[-exponent] for exponent, power in enumerate(_POWERS)}


def encode(cells: Sequence[bytes], rows: int) -> list[bytes]:
    return _combine([_cauchy(row, len(cells)) for row in range(rows)], cells)


def recover(cells: Sequence[bytes | None], parity: Mapping[int, bytes]) -> dict[int, bytes]:
    """The cells that are None, by position. `parity` has at least as many rows, by number."""
    lost = [column for column, cell in enumerate(cells) if cell is None]
    rows = sorted(parity)[: len(lost)]
    # Each parity row is an equation: its weights on the data, and 1 on itself, sum to zero.
    system = [_cauchy(row, len(cells)) + bytes(row == other for other in rows) for row in rows]
    for i, column in enumerate(lost):  # no square part of a Cauchy matrix is singular
        [pivot] = _combine([bytes([_INVERSES[system[i][column]]])], [system[i]])
        system = [_combine([bytes([1, row[column]])], [row, pivot])[0] for row in system]
        system[i] = pivot
    blank = bytes(len(parity[rows[0]]))
    known = [cell or blank for cell in cells] + [parity[row] for row in rows]
    return dict(zip(lost, _combine(system, known), strict=True))


def _cauchy(row: int, columns: int) -> bytes:
    return bytes(_INVERSES[(255 - row) ^ column] for column in range(columns))


def _combine(matrix: Sequence[bytes], cells: Sequence[bytes]) -> list[bytes]:
    size = len(cells[0])
    out = kernels.galois_multiply(b"".join(matrix), len(cells), b"".join(cells))
    return [out[at : at + size] for at in range(0, len(out), size)]
