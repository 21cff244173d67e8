"""The file that `dsarc train` writes: models that are ready to be stored in archives."""

from collections.abc import Sequence
from dataclasses import dataclass

from blake3 import blake3
from construct import GreedyBytes, Int8ul, Prefixed, PrefixedArray, Struct

from dsarc.errors import TooNewError
from dsarc.format import jpeg, raster
from dsarc.format.blocks import Codec
from dsarc.format.columns import parse, require
from dsarc.format.jpeg import JpegModel
from dsarc.format.raster import RasterModel
from dsarc.format.varints import VarInt

MAGIC = b"\x89DSM\r\n\x1a\n"
VERSION = 1
MAX_SIZE = 1 << 24

_CHECK_SIZE = 32
_ENTRIES = PrefixedArray(Int8ul, Struct("gain" / VarInt, "model" / Prefixed(VarInt, GreedyBytes)))


@dataclass(frozen=True, slots=True)
class Trained:
    model: RasterModel | JpegModel
    gain: int = 0
    """The bits that a reference saved on each image of the sample."""

    @property
    def channels(self) -> int:
        """0 for JPEG."""
        return 0 if isinstance(self.model, JpegModel) else len(self.model)


def build_model_file(entries: Sequence[Trained]) -> bytes:
    fields = [{"gain": entry.gain, "model": _build_model(entry.model)} for entry in entries]
    body = MAGIC + bytes([VERSION]) + bytes(_ENTRIES.build(fields))
    return body + blake3(body).digest()


def parse_model_file(data: bytes) -> tuple[Trained, ...]:
    body, check = data[:-_CHECK_SIZE], data[-_CHECK_SIZE:]
    require(len(data) <= MAX_SIZE, "it is over the limit")
    require(len(body) > len(MAGIC) and blake3(body).digest() == check, "its checksum is wrong")
    if (version := body[len(MAGIC)]) != VERSION:
        raise TooNewError(f"it has version {version}")
    fields = parse(_ENTRIES, body[len(MAGIC) + 1 :])
    require(all(entry.gain < 1 << 32 for entry in fields), "a gain is over the limit")
    entries = tuple(Trained(_parse_model(entry.model), entry.gain) for entry in fields)
    kinds = {entry.channels for entry in entries}
    require(0 < len(entries) == len(kinds), "it has no model, or two of one kind")
    return entries


def _build_model(model: RasterModel | JpegModel) -> bytes:
    return jpeg.build_model(model) if isinstance(model, JpegModel) else raster.build_model(model)


def _parse_model(payload: bytes) -> RasterModel | JpegModel:
    is_jpeg = payload[:1] == bytes([Codec.JPEG])
    return jpeg.parse_model(payload) if is_jpeg else raster.parse_model(payload)
