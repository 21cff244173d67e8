"""The file header and the frame around each record."""

import zlib
from dataclasses import dataclass
from enum import Enum

from blake3 import blake3
from construct import Construct

from dsarc.errors import DamagedError, TooNewError, shown
from dsarc.format import schemas
from dsarc.format.columns import Fields, parse
from dsarc.format.limits import MAX_PAYLOAD

FILE_HEADER_SIZE: int = schemas.FileHeader.sizeof()
HEADER_SIZE: int = schemas.RecordHeader.sizeof()


class Record(bytes, Enum):
    NAMES = b"N"
    MODEL = b"M"
    BLOCK = b"B"
    INDEX = b"I"
    COMMIT = b"E"
    COPY = b"c"
    CHECKPOINT = b"k"
    OPTIONS = b"o"
    PARITY = b"p"
    SUMMARY = b"s"


@dataclass(frozen=True, slots=True)
class Header:
    kind: bytes
    offset: int
    size: int
    check: bytes

    @property
    def end(self) -> int:
        return self.offset + HEADER_SIZE + self.size

    def vouches_for(self, payload: bytes) -> bool:
        return len(payload) == self.size and blake3(payload).digest(8) == self.check


def file_header() -> bytes:
    return _sealed(schemas.FileHeader, {"version": schemas.VERSION})


def check_file_header(data: bytes) -> None:
    if len(data) != FILE_HEADER_SIZE or not data.startswith(schemas.MAGIC) or not _is_sealed(data):
        raise DamagedError("the file header is damaged")
    version = parse(schemas.FileHeader, data).version
    if version != schemas.VERSION:
        raise TooNewError(f"it has format version {version}")


def record_header(kind: bytes, offset: int, payload: bytes) -> bytes:
    fields = {"kind": kind, "offset": offset, "size": len(payload)}
    return _sealed(schemas.RecordHeader, {**fields, "check": blake3(payload).digest(8)})


def parse_header(data: bytes, offset: int) -> Header | None:
    """The header in `data`, if it is whole and belongs at `offset`.

    Checking the offset keeps the records of an archive that is stored in this one from being
    taken for this one's.
    """
    if len(data) != HEADER_SIZE or not data.startswith(schemas.SYNC) or not _is_sealed(data):
        return None
    fields = parse(schemas.RecordHeader, data)
    if fields.offset != offset or fields.size > MAX_PAYLOAD:
        return None
    return Header(fields.kind, offset, fields.size, fields.check)


def check_kind(kind: bytes) -> None:
    if not kind.islower() and kind not in _KNOWN:
        raise TooNewError(f"it has a record of kind '{shown(kind)}'")


_KNOWN = frozenset(record.value for record in Record)


def _sealed(schema: Construct, fields: Fields) -> bytes:
    body: bytes = schema.build({**fields, "crc": 0})[:-4]
    return body + zlib.crc32(body).to_bytes(4, "little")


def _is_sealed(data: bytes) -> bool:
    return zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:]
