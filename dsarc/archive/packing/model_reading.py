"""Reads the file that `--model` names, and refuses one that could not code."""

from dsarc.codecs import jpeg, raster
from dsarc.errors import DamagedError, DsarcError, TooNewError, cause, shown
from dsarc.format.jpeg import JpegModel
from dsarc.format.model_file import MAGIC, MAX_SIZE, Trained, parse_model_file
from dsarc.kernels import KernelError
from dsarc.media.piece import TILE_BYTES, Component


def read_models(path: str) -> tuple[Trained, ...]:
    """No error is a DamagedError, whose exit code would cast doubt on the archive."""
    name = shown(path)
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_SIZE + 1)
    except OSError as error:
        raise DsarcError(f"{name}: the model file could not be read: {cause(error)}") from error
    if not data.startswith(MAGIC):
        raise DsarcError(f"{name} is not a model file. `dsarc train` writes one.")
    try:
        entries = parse_model_file(data)
        for entry in entries:
            _code_a_blank(entry)
    except TooNewError as error:
        raise DsarcError(f"{name}: the model file needs a newer dsarc ({error})") from error
    except (DamagedError, KernelError) as error:
        raise DsarcError(
            f"{name}: the model file is damaged ({error}). Copy or train it again."
        ) from error
    return entries


def _code_a_blank(entry: Trained) -> None:
    """Only the kernels check the shapes of a net."""
    if isinstance(entry.model, JpegModel):
        frame = (Component(1, 1, b"\1" * 64),)
        jpeg.encode(jpeg.lay_out(bytes(TILE_BYTES), [[frame]], [-1]), entry.model)
    else:
        band_rows = raster.choose_band_rows([(1, 1)], entry.channels)
        raster.encode(bytes(entry.channels), [(1, 1)], [-1], band_rows, entry.model)
