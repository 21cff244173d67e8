"""Members as NumPy arrays: images by Pillow's rules, and `.npy` and IDX files by their headers."""

import io
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from tokenize import TokenError
from typing import Any, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray

from dsarc.archive.workers import Workers
from dsarc.errors import DsarcError
from dsarc.media.arrays import read_header
from dsarc.media.kinds import HEAD_SIZE

Array = NDArray[Any]
RangeReader = Callable[[int, int], bytes]
"""Gives the bytes of a file at an offset, up to a size."""

_NPY_HEADERS = {b"\1\0": npy.read_array_header_1_0, b"\2\0": npy.read_array_header_2_0}
LONGEST_HEADER = 10**6
"""NumPy's own bound would refuse a record array of some 500 fields."""
_READ_BYTES = 1 << 22
_LONGEST_GAP = 1 << 12
"""Rows that lie this close are read together."""


@dataclass(frozen=True, slots=True)
class _Header:
    size: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Literal["C", "F"] = "C"


class StoredArray(NDArrayOperatorsMixin):
    """An array in an archive. Indexing it decodes only the blocks that hold the rows chosen.

    The result of indexing is a NumPy array. `numpy.asarray` and arithmetic read the whole.
    """

    def __init__(self, read: RangeReader, header: _Header) -> None:
        self._read, self._header = read, header
        self.shape, self.dtype = header.shape, header.dtype
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize

    def __repr__(self) -> str:
        return f"StoredArray(shape={self.shape}, dtype={self.dtype})"

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        if self._header.order == "F" and self.ndim > 1:  # Every row has a part in every block.
            return iter(np.asarray(self))
        step = max(_READ_BYTES * len(self) // max(self.nbytes, 1), 1)
        return (row for at in range(0, len(self), step) for row in self[at : at + step])

    def __bool__(self) -> bool:
        return bool(self._as_scalar())

    def __int__(self) -> int:
        return int(self._as_scalar())

    def __float__(self) -> float:
        return float(self._as_scalar())

    def __complex__(self) -> complex:
        return complex(self._as_scalar())

    def __index__(self) -> int:
        return operator.index(self._as_scalar())

    def __bytes__(self) -> bytes:
        return bytes(np.asarray(self))

    def __format__(self, specification: str) -> str:
        return format(self._as_scalar(), specification) if specification else str(self)

    def __contains__(self, value: object) -> bool:
        return value in np.asarray(self)

    def __eq__(self, other: object) -> Any:
        """An array's own operator, unlike the ufunc, compares records and unlike types."""
        return np.asarray(self) == _read_whole(other)

    def __ne__(self, other: object) -> Any:
        return np.asarray(self) != _read_whole(other)

    def __pow__(self, other: Any) -> Any:
        """An array's own operator takes short cuts, which can change the result's type."""
        return np.asarray(self) ** _read_whole(other)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a stored array cannot be read without a copy")
        return np.asarray(self._stretch(0, self.shape), dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, /, *inputs: Any, **options: Any) -> Any:
        written = inputs[:1] if method == "at" else options.get("out", ())
        if any(isinstance(array, StoredArray) for array in written):
            raise TypeError("a stored array is read-only. `numpy.asarray` gives a copy.")
        options = {name: _read_whole(value) for name, value in options.items()}
        return getattr(ufunc, method)(*map(_read_whole, inputs), **options)

    def __getitem__(self, key: Any) -> Any:
        keys = [*map(_read_whole, key if isinstance(key, tuple) else [key])]
        axis = 0 if self._header.order == "C" else self.ndim - 1
        place = _place_of(axis, keys, self.ndim) if self.nbytes else None
        if place is None:
            return np.asarray(self)[tuple(keys) if isinstance(key, tuple) else keys[0]]
        if not (chosen := _chosen_rows(keys[place], self.shape[axis])):
            return self._stand_in()[tuple(keys)].copy()  # NumPy raises, or chooses nothing.
        rows, keys[place] = chosen
        shape = (*self.shape[:axis], len(rows), *self.shape[axis + 1 :])
        row_bytes = self.nbytes // self.shape[axis]
        if isinstance(rows, range):
            return self._stretch(rows.start * row_bytes, shape)[tuple(keys)]
        return self._shaped(self._gathered(rows, row_bytes), shape)[tuple(keys)]

    def _as_scalar(self) -> Array:
        """NumPy refuses to convert more than one item, so those need not be read."""
        return np.asarray(self) if self.size <= 1 else self._stand_in()

    def _stand_in(self) -> Array:
        """An array of the same shape and type that takes no memory, for NumPy to object to."""
        return np.broadcast_to(np.zeros((), self.dtype), self.shape)

    def _stretch(self, start: int, shape: tuple[int, ...], threads: int | None = 1) -> Array:
        data = np.empty(math.prod(shape) * self.dtype.itemsize, np.uint8)

        def fill(at: int) -> None:
            part = data[at : at + _READ_BYTES]
            part[:] = self._bytes(start + at, len(part))

        with Workers(threads) as workers:
            list(workers.map(fill, range(0, len(data), _READ_BYTES)))
        return self._shaped(data, shape)

    def _gathered(self, rows: Array, row_bytes: int) -> Array:
        """`rows` rise."""
        data, done = np.empty((len(rows), row_bytes), np.uint8), 0
        is_apart = (np.diff(rows) - 1) * row_bytes > _LONGEST_GAP
        cuts = np.flatnonzero(is_apart | (np.diff(rows * row_bytes // _READ_BYTES) > 0)) + 1
        for run in np.split(rows, cuts) if len(rows) else ():
            span = self._bytes(int(run[0]) * row_bytes, int(run[-1] + 1 - run[0]) * row_bytes)
            data[done : done + len(run)] = span.reshape(-1, row_bytes)[run - run[0]]
            done += len(run)
        return data

    def _bytes(self, start: int, size: int) -> Array:
        return np.frombuffer(self._read(self._header.size + start, size), np.uint8)

    def _shaped(self, data: Array, shape: tuple[int, ...]) -> Array:
        return np.ndarray(shape, self.dtype, data, order=self._header.order)


def read_array(
    read: RangeReader, size: int, name: str, mode: str | None = None
) -> Array | StoredArray:
    """From a file's bytes. An image is converted to Pillow's `mode`, if one is given."""
    head = read(0, HEAD_SIZE)
    try:
        if head.startswith(npy.MAGIC_PREFIX):
            return _npy_array(read, size, head)
        if idx := read_header(head):
            header = _Header(idx.header_size, idx.dimensions, np.dtype(idx.item_type))
            if (array := StoredArray(read, header)).nbytes == size - header.size:
                return array
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError) as error:
        raise DsarcError(f"{name} cannot be read as an array: {error}") from error
    return _image(read(0, size), name, mode)


def in_memory(array: Array | StoredArray, threads: int | None = 1) -> Array:
    return array._stretch(0, array.shape, threads) if isinstance(array, StoredArray) else array


def _read_whole(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, StoredArray) else value


def _npy_array(read: RangeReader, size: int, head: bytes) -> Array | StoredArray:
    version = head[: npy.MAGIC_LEN][-2:]
    length = head[npy.MAGIC_LEN :][: 2 if version == b"\1\0" else 4]
    if (end := npy.MAGIC_LEN + len(length) + int.from_bytes(length, "little")) > LONGEST_HEADER:
        raise ValueError("its header is longer than 1 MB")
    if not (parse := _NPY_HEADERS.get(version)):
        return npy.read_array(io.BytesIO(read(0, size)), allow_pickle=False, max_header_size=end)
    file = io.BytesIO(head if end <= len(head) else read(0, end))
    file.seek(npy.MAGIC_LEN)
    shape, is_transposed, dtype = parse(file, max_header_size=end)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects")
    array = StoredArray(read, _Header(file.tell(), shape, dtype, "F" if is_transposed else "C"))
    if min(shape, default=0) < 0 or file.tell() + array.nbytes > size:
        raise ValueError("it is shorter than its header says")
    return array


def _image(data: bytes, name: str, mode: str | None) -> Array:
    from PIL import Image, UnidentifiedImageError

    try:
        with Image.open(io.BytesIO(data)) as image:
            pixels = np.array(image.convert(mode) if mode else image)
            is_widened = (image.format, mode or image.mode) == ("PNG", "I")  # by an older Pillow
    except UnidentifiedImageError:
        raise DsarcError(
            f"{name} is not an image, a .npy file or an IDX file. `open` gives its bytes."
        ) from None
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise DsarcError(f"{name} cannot be read as an image: {error}") from error
    return pixels.astype(np.uint16) if is_widened and not mode else pixels


def _place_of(axis: int, keys: list[Any], ndim: int) -> int | None:
    """Which of an index's parts applies to an axis, and to no other."""
    spans = []
    for key in keys:
        if isinstance(key, slice) or key is None or key is Ellipsis:
            spans.append(int(isinstance(key, slice)))
        elif (values := np.asarray(key)).dtype.kind in "biu" or _is_empty_sequence(key, values):
            spans.append(values.ndim if values.dtype == bool else 1)
        else:
            return None
    at = 0
    for place, (key, span) in enumerate(zip(keys, spans, strict=True)):
        if (at, span) == (axis, 1) and axis < ndim:
            return place
        at += ndim - sum(spans) if key is Ellipsis else span
    return None


def _is_empty_sequence(key: Any, values: Array) -> bool:
    """As an index it counts as integers, though an empty array of floats does not."""
    return not values.size and not isinstance(key, np.ndarray)


def _chosen_rows(key: Any, count: int) -> tuple[range | Array, Any] | None:
    """The rows to read in rising order, and the index that takes the place of `key` among them.

    It gives None if `key` does not fit the axis.
    """
    if isinstance(key, slice):
        rows = range(count)[key]
        rising, order = (
            (rows, slice(None)) if rows.step > 0 else (rows[::-1], slice(None, None, -1))
        )
        return rising if rising.step == 1 else np.arange(
            rising.start, rising.stop, rising.step
        ), order
    chosen = np.asarray(key)
    if chosen.dtype == bool:
        if len(chosen) != count:
            return None
        chosen = np.flatnonzero(chosen)
    chosen = chosen.astype(np.intp)  # As in NumPy, the largest unsigned numbers wrap around.
    if chosen.size and not -count <= int(chosen.min()) <= int(chosen.max()) < count:
        return None
    if not chosen.ndim:
        return range(count)[int(chosen) :][:1], 0
    distinct, places = np.unique(chosen % count, return_inverse=True)
    return distinct, places.reshape(chosen.shape)
