"""Tar streams as `pack -` reads them, and the tar, gzip and zip wrappers."""

import gzip
import io
import re
import tarfile
import zlib
from collections.abc import Iterator
from random import Random

from dsarc.errors import DsarcError
from dsarc.format.names import build_names, parse_names
from dsarc.fs.paths import is_safe
from dsarc.fs.scan import Rules
from dsarc.fs.tar_in import read_tar
from dsarc.media.wrappers.codings import inflate
from tools.fuzz.joining import check_wrapper
from tools.fuzz.mutation import changed, number, own_random, rearranged
from tools.fuzz.seeds import made_wrappers, maker
from tools.fuzz.targets import deflate

_BLOCK = 512
_NUMBERS = (100, 8), (108, 8), (116, 8), (124, 12), (124, 12), (136, 12), (329, 8), (337, 8)
_SPARSE_NUMBERS = (386, 12), (398, 12), (483, 12)
_KEYS = b"size mtime uid gid path linkpath uname hdrcharset SCHILY.xattr.user.a SCHILY.devmajor"
_KEYS += b" SCHILY.acl.access SCHILY.acl.default LIBARCHIVE.xattr.%3D GNU.dumpdir"
_SPARSE_KEYS = b"map size realsize name major minor offset numbytes"
_VALUES = b"0|1|-1|7|0,5|1,2,3|nan|inf|1e999999|1.5|../a|/|a\0b|\xff|BINARY|99999999999999999999|"
_VALUES += b"|u::r,g::w,o::-|u::r,u:who:x:7,g::-,o::r"
_MOST_PLAIN, _MOST_SPOOLED = 30_000, 1 << 20
_ZIP_RECORD = re.compile(rb"(?=PK[\1-\7])")


class _Spool(io.BytesIO):
    """A sparse entry rightly takes as long as its size says, so a large one is cut off."""

    def seek(self, offset: int, whence: int = 0) -> int:
        if offset > _MOST_SPOOLED:
            raise DsarcError("the spool is full")
        return super().seek(offset, whence)


def seeds() -> Iterator[bytes]:
    making = maker("making_wrappers")
    yield from made_wrappers("gzips", "zips")
    for data in *made_wrappers("tars"), _of_every_type():
        yield data.rstrip(b"\0") + _ending(data)
    yield gzip.compress(making.tar_of([b"words"]), mtime=0)


def mutate(data: bytes, random: Random) -> bytes:
    if random.random() < 0.1:
        return changed(data, random)
    if data.startswith(b"\x1f\x8b"):
        return _changed_gzip(data, random)
    if b"PK\1\2" in data:
        return _changed_zip(data, random)
    blocks = [data[at : at + _BLOCK] for at in range(0, len(data), _BLOCK)]
    headers = [n for n, block in enumerate(blocks) if block[257:262] == b"ustar"]
    if not headers or random.random() < 0.15:
        return b"".join(rearranged(blocks, random, lambda b: changed(b, random, resize=False)))
    at = random.choice(headers)
    blocks[at] = (_with_pax if random.random() < 0.25 else _changed_header)(blocks[at], random)
    return b"".join(blocks)


def run(data: bytes) -> bool:
    is_wrapper = check_wrapper(data, own_random(data))
    with _Spool() as spool:
        try:
            sources = read_tar(io.BytesIO(data), spool, Rules(), _unheard, _unheard)
        except DsarcError:
            return is_wrapper
        assert all(source.start + source.member.size <= spool.tell() for source in sources)
    members = sorted((source.member._replace(size=0) for source in sources), key=lambda m: m.path)
    assert all(is_safe(member.path) for member in members)
    assert parse_names(build_names(members)) == members
    return True


def _unheard(message: str) -> None:
    """Messages are not what is tested."""


def _ending(data: bytes) -> bytes:
    """The zeros that fill the last block, and the end marker."""
    return bytes(-len(data.rstrip(b"\0")) % _BLOCK + 2 * _BLOCK)


def _of_every_type() -> bytes:
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w", format=tarfile.GNU_FORMAT) as tar:
        for kind in b"0S1236":
            info = tarfile.TarInfo(f"{kind:c}")
            info.type, info.linkname, info.size = bytes([kind]), "0", 5 * (kind == ord("0"))
            tar.addfile(info, io.BytesIO(b"words"))
    return out.getvalue()


def _summed(header: bytes) -> bytes:
    total = sum(header[:148]) + 8 * ord(" ") + sum(header[156:])
    return header[:148] + b"%06o\0 " % total + header[156:]


def _changed_header(header: bytes, random: Random) -> bytes:
    way = random.randrange(4)
    if way == 0:
        return _summed(changed(header, random, [b"../", b"/", b"\0"], resize=False))
    if way == 1:
        return _summed(header[:156] + bytes([random.choice(b"01234567DKLSVXgx\0")]) + header[157:])
    at, size = random.choice(_NUMBERS + _SPARSE_NUMBERS)
    value = number(random.choice([0, _BLOCK]), random)
    field = b"%0*o\0" % (size - 1, value)
    if value < 0 or len(field) > size:
        field = (b"\xff" if value < 0 else b"\x80") + (value % 256 ** (size - 1)).to_bytes(size - 1)
    return _summed(header[:at] + field + header[at + size :])


def _with_pax(header: bytes, random: Random) -> bytes:
    keys = [*_KEYS.split(), *(b"GNU.sparse." + key for key in _SPARSE_KEYS.split())]
    lines = (
        b" %b=%b\n" % (random.choice(keys), random.choice(_VALUES.split(b"|")))
        for _ in range(random.randint(1, 4))
    )
    text = b"".join(b"%02d%b" % (len(line) + 2, line) for line in lines)
    own = header[:124] + b"%011o\0" % len(text) + header[136:156] + b"x" + header[157:]
    return _summed(own) + text.ljust(_BLOCK, b"\0") + header


def _changed_gzip(data: bytes, random: Random) -> bytes:
    if data[3:4] != b"\0" or not (found := inflate(data[10:], _MOST_PLAIN)):
        return changed(data, random, resize=False)
    stream, rest = data[10 : 10 + found[1]], data[18 + found[1] :]
    if random.random() < 0.5:
        stream = deflate.deflated(mutate(found[0], random), random)
    else:
        stream = deflate.mutate(stream, random)
    plain, size = inflate(stream, _MOST_PLAIN) or (b"", len(stream))
    trailer = (len(plain) << 32 | zlib.crc32(plain)).to_bytes(8, "little")
    return data[:10] + stream[:size] + trailer + rest


def _changed_zip(data: bytes, random: Random) -> bytes:
    """A member's CRC follows its bytes. Otherwise the change is in a header."""

    def changed_record(record: bytes) -> bytes:
        start = 30 + sum(int.from_bytes(record[at : at + 2], "little") for at in (26, 28))
        if not record.startswith(b"PK\3\4") or random.random() < 0.5:
            return record[:4] + changed(record[4:80], random, [b"\xff" * 4], False) + record[80:]
        body = changed(record[start:], random, resize=False)
        plain = (inflate(body, _MOST_PLAIN) or (body, 0))[0]
        crcs.append((record[14:18], zlib.crc32(plain).to_bytes(4, "little")))
        return record[:start] + body

    crcs: list[tuple[bytes, bytes]] = []
    data = b"".join(rearranged(_ZIP_RECORD.split(data), random, changed_record))
    return data.replace(*crcs[0]) if crcs and any(crcs[0][0]) else data
