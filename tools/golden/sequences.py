"""Text and other bytes, for the byte codec."""

from random import Random

from dsarc.codecs import bytes as bytes_codec
from dsarc.format.blocks import Codec
from dsarc.format.bytes import PAGE, build_body
from dsarc.train import bootstrap
from tools.golden.packing import Made, pack_bodies
from tools.papers.sources import hmm_source, xor_source

_WORDS = ("The", "archive", "keeps", "every", "byte,", "and", "42", "naïve", "<b>JPEGs</b>.\n")


def prose(size: int, seed: int = 0) -> bytes:
    return " ".join(Random(seed).choices(_WORDS, k=size)).encode()[:size]


def records(count: int) -> bytes:
    random = Random(0)
    return b"".join(b"\x7f%c\0%b\xff\n" % (n % 256, random.randbytes(1)) for n in range(count))


def coded(content: bytes, skips: list[int] | None = None) -> bytes:
    skips = skips or [0] * len(bytes_codec.pages(content))
    model = bootstrap.fit(bytes_codec.gather(content, skips, 0))
    assert model
    return build_body(bytes_codec.encode(content, skips, model))


def sequences() -> Made:
    contents = {
        "prose": prose(100) * 2,
        "records": records(25),
        "bases": bytes(Random(0).choices(b"ACGT", k=100)),
        "digits": bytes(Random(0).choices(b"0123456789", k=60)),
        "noisy parity": hmm_source(2, 450, 0),
        "odd parity": xor_source(5, 100, 0).translate(bytes.maketrans(b"01", b"ba")),
    }
    paged = bytes(range(256)) * (PAGE // 256) + prose(40)
    files = {name: (content, coded(content)) for name, content in contents.items()}
    return pack_bodies(Codec.BYTES, files | {"paged": (paged, coded(paged, [1, 0]))})
