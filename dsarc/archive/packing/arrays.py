"""Arrays as the `.npy` files that `save` packs."""

import errno
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from dsarc.archive.reading.arrays import LONGEST_HEADER, Array
from dsarc.errors import DsarcError, UsageError, cause


def write_arrays(arrays: Mapping[str, ArrayLike], folder: str) -> list[str]:
    """It refuses whatever `load` would not give back."""
    if not arrays:
        raise UsageError("there are no arrays to save")
    paths = []
    for key, values in arrays.items():
        if not _can_name_a_file(key):
            raise UsageError(f"{key!r} cannot name an array. Use a string without '/'.")
        if key + ".npy" in arrays:
            raise UsageError(f"{key!r} is stored as {key + '.npy'!r}, which names another array")
        array = _storable(key, values)
        paths.append(os.path.join(folder, key + ".npy"))
        try:
            with open(paths[-1], "xb") as file:  # The folder may take two keys for one name.
                np.save(file, array, allow_pickle=False)
        except OSError as error:
            kind = UsageError if error.errno in (errno.ENAMETOOLONG, errno.EEXIST) else DsarcError
            raise kind(f"{key!r} cannot be written in {folder}: {cause(error)}") from error
        if os.path.getsize(paths[-1]) - array.nbytes > LONGEST_HEADER:
            raise UsageError(f"{key!r} has too many fields: their names take more than 1 MB")
    return paths


def _can_name_a_file(key: object) -> bool:
    if not isinstance(key, str) or not key or "/" in key or "\0" in key:
        return False
    try:
        return os.fsdecode(os.fsencode(key)) == key
    except UnicodeError:
        return False


def _storable(key: str, values: ArrayLike) -> Array:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise UsageError(f"{key!r} cannot be saved: {error}") from error
    if _has_masked(values):
        raise UsageError(f"{key!r} would lose its mask. Save its `data` and `mask` apart.")
    if array.dtype.kind == "T":
        raise UsageError(
            f"{key!r} holds strings of varying width, which a .npy file cannot store. "
            "Convert it to a fixed width first, as with `astype('U100')`."
        )
    if array.dtype.hasobject:
        raise UsageError(f"{key!r} holds Python objects, which only pickle could store")
    if not _survives_header(array.dtype):
        raise UsageError(
            f"{key!r} has the type {array.dtype}, which a .npy file cannot name. "
            f"Save its `view('V{array.itemsize}')`, and view that as the type after loading."
        )
    return array


def _has_masked(values: object) -> bool:
    """NumPy also drops the masks of the arrays in a list."""
    if isinstance(values, list | tuple):
        return any(map(_has_masked, values))
    return isinstance(values, np.ma.MaskedArray) and any(np.asarray(values.mask).tobytes())


def _survives_header(dtype: np.dtype[Any]) -> bool:
    """NumPy writes a type from another package, such as bfloat16, as raw bytes or as nonsense."""
    try:
        described: Any = dtype.str if dtype.names is None else dtype.descr
        return bool(npy.descr_to_dtype(described) == dtype)
    except (ValueError, TypeError):
        return False
