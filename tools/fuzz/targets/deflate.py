"""Raw deflate streams: explained, rebuilt, and rebuilt from changed recipes."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from random import Random

from dsarc import kernels
from dsarc.media import deflate, png
from dsarc.media.wrappers.codings import inflate
from tools.fuzz.mutation import changed, own_random, variations
from tools.fuzz.seeds import golden_files, maker

_MOST_PLAIN = 80_000
_ANY_COST = 1 << 20


def seeds() -> Iterator[bytes]:
    random, text = Random(0), maker("making_wrappers").text(0, 120)
    for data in golden_files("png-streams"):
        if decoded := png.decode(data):
            yield decoded.frames[0].stream[2:-4]
    for plain in b"", b"a", text, bytes(700) + text[:200] + random.randbytes(60):
        yield from (deflated(plain, random) for _ in range(6))
        yield from (bytes(maker("deflate").deflate_compress(plain, n)) for n in (1, 6, 9, 12))
        yield from (maker("zlib_ng.zlib_ng").compress(plain, n)[2:-4] for n in (1, 3, 6, 9))
        yield maker("zopfli.zlib").compress(plain)[2:-4]
    yield deflated(text + bytes(32_000) + text + bytes(34_000) + text, random)


def mutate(data: bytes, random: Random) -> bytes:
    if random.random() < 0.3 and (found := inflate(data, _MOST_PLAIN)):
        return deflated(changed(found[0], random), random)
    for _ in range(20):  # until it is still a stream, which is cheap to find out
        stream = changed(data, random)
        if inflate(stream, _MOST_PLAIN) or random.random() < 0.02:
            break
    return stream


def run(data: bytes) -> bool:
    random, found = own_random(data), inflate(data, _MOST_PLAIN)
    if not found or len(found[0]) > _MOST_PLAIN:
        assert _explained(data, data[: random.randrange(300)], 0) is None or found
        return False
    plain, stream = found[0], data[: found[1]]
    recipe = _explained(stream, plain, random.choice([0, 0x7801, 0x785E, 0x789C, 0x78DA, 0x289C]))
    assert recipe, "a valid stream has no recipe"
    assert deflate.rebuild_raw(recipe, plain) == stream
    for other in variations(recipe, random):
        with suppress(kernels.KernelError):
            deflate.rebuild_raw(other, plain)
    if (other := changed(plain, random)) != plain:
        assert _explained(stream, other, 0) is None
        with suppress(kernels.KernelError):
            deflate.rebuild_raw(recipe, other)
    return True


def deflated(plain: bytes, random: Random) -> bytes:
    level, window, memory = random.randrange(10), random.randint(9, 15), random.randint(1, 9)
    strategy = random.choice([0, 0, 0, 1, 2, 3, 4])
    packer, cut = zlib.compressobj(level, zlib.DEFLATED, -window, memory, strategy), len(plain) // 2
    flush = random.choice([0, 0, 0, zlib.Z_PARTIAL_FLUSH, zlib.Z_SYNC_FLUSH, zlib.Z_FULL_FLUSH])
    start = packer.compress(plain[:cut]) + packer.flush(flush)
    return start + packer.compress(plain[cut:]) + packer.flush()


def _explained(stream: bytes, plain: bytes, header: int) -> bytes | None:
    return kernels.deflate_explain(b"", ((stream, plain, header, _ANY_COST),))[1][0]
