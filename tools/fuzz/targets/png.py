"""PNG and APNG files, with their CRCs and Adler sums put right."""

import zlib
from collections.abc import Iterator
from random import Random

from dsarc.media import png
from dsarc.media.kinds import Splitter
from dsarc.media.png import chunks, header, stills
from dsarc.media.reasons import why_not_split
from dsarc.media.wrappers.codings import inflate
from tools.fuzz.joining import check_pieces
from tools.fuzz.mutation import changed, own_random, rearranged
from tools.fuzz.seeds import golden_files, maker
from tools.fuzz.targets import deflate

_Chunk = tuple[bytes, bytes]
_KINDS = b"IHDR", b"PLTE", b"IDAT", b"IEND", b"acTL", b"fcTL", b"fdAT", b"tRNS"
_MOST_PLAIN = 20_000


def seeds() -> Iterator[bytes]:
    making = maker("making_pngs")
    yield from golden_files("png-kinds")
    yield from making.oddities(making.samples(3, 2, 5, 7), 3, 2).values()
    for kind in (6, 8), (3, 4), (0, 16):
        frames = [making.samples(*kind, height, 5) for height in (4, 4, 1)]
        yield making.animation(frames, *kind, interlaced=not kind[0], part=30)


def mutate(data: bytes, random: Random) -> bytes:
    found, way = [*_chunks(data)], random.randrange(10)
    if way == 0 or not found:
        return changed(data, random, _KINDS)
    if way < 3:
        found = _redrawn(found, random)
    else:
        found = rearranged(found, random, lambda chunk: _changed_chunk(chunk, random))
    return png.SIGNATURE + b"".join(chunks.chunk(*chunk) for chunk in found)


def run(data: bytes) -> bool:
    random = own_random(data)
    pieces = Splitter(only_pixels=False, hurried=False).split(data)
    if not pieces:
        why_not_split(data)
    elif stills.opens_a_file(pieces[0].recipe, pieces[0].shape):
        stills.Still(pieces[0].recipe, pieces[0].shape, pieces[0].pixels).array()
    if random.random() < 0.2 and (loose := Splitter(only_pixels=True, hurried=True).split(data)):
        other = b"".join(piece.data for piece in loose)
        assert _pixels(other) == _pixels(data)
        check_pieces(other, loose, random)
    return check_pieces(data, pieces, random)


def _pixels(data: bytes) -> list[bytes]:
    decoded = png.decode(data)
    return [frame.pixels for frame in decoded.frames] if decoded else []


def _chunks(data: bytes) -> Iterator[_Chunk]:
    at = len(png.SIGNATURE)
    while at + chunks.FRAMING <= len(data):
        size = int.from_bytes(data[at : at + 4])
        yield data[at + 4 : at + 8], data[at + 8 : at + 8 + size]
        at += chunks.FRAMING + size


def _changed_chunk(chunk: _Chunk, random: Random) -> _Chunk:
    kind, body = chunk
    if random.random() < 0.05:
        return random.choice(_KINDS), body
    start = {b"IDAT": 2, b"fdAT": 6}.get(kind)
    if start and random.random() < 0.8:
        stream = deflate.mutate(body[start:], random)
        if found := inflate(stream, _MOST_PLAIN):
            return kind, body[:start] + stream[: found[1]] + zlib.adler32(found[0]).to_bytes(4)
    return kind, changed(body, random, resize=random.random() < 0.3)


def _redrawn(found: list[_Chunk], random: Random) -> list[_Chunk]:
    """Another kind of image, with rows that fit it."""
    sides = (random.choice([1, 2, 3, 5, 8, 9, 17, 33]) for _ in range(2))
    kind = random.choice([1, 2, 4, 8, 8, 16]), random.choice([0, 2, 3, 4, 6])
    if not (image := header.describe(next(sides), next(sides), *kind, random.random() < 0.4)):
        return found
    values = random.randbytes(random.choice([1, 2, 4, 200]))
    filters = random.sample(range(5), random.choice([1, 1, 5]))
    plain = b"".join(
        bytes([random.choice(filters), *random.choices(values, k=part.row_bytes)])
        for part in image.passes
        for _ in range(part.height)
    )
    stream = b"\x78\x9c" + deflate.deflated(plain, random) + zlib.adler32(plain).to_bytes(4)
    cut = random.choice([len(stream), random.randrange(len(stream))])
    at = next((n for n, chunk in enumerate(found) if chunk[0] == b"IDAT"), 1)
    rows = [(b"IDAT", part) for part in (stream[:cut], stream[cut:]) if part]
    rest = [chunk for chunk in found[at:] if chunk[0] != b"IDAT"]
    return [(b"IHDR", image.head[16:-4]), *found[1:at], *rows, *rest]
