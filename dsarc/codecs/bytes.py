"""Text and other bytes to a body and back, given the bootstrap model and the pages to skip."""

from collections.abc import Sequence
from io import BytesIO

from dsarc import kernels
from dsarc.codecs import progress
from dsarc.format.bytes import PAGE, Bootstrap, BytesBody


def pages(data: bytes | memoryview) -> list[memoryview]:
    return [memoryview(data)[at : at + PAGE] for at in range(0, len(data), PAGE)]


def gather(data: bytes | memoryview, skips: Sequence[int], skip: int) -> bytes:
    """The pages that are skipped, or with 0 those that are not."""
    return b"".join(page for page, own in zip(pages(data), skips, strict=True) if own == skip)


def encode(data: bytes | memoryview, skips: Sequence[int], model: Bootstrap) -> BytesBody:
    kept = gather(data, skips, 0)
    stream = kernels.bytes_encode(kept, model, progress.counter(len(kept)))
    return BytesBody(skips, gather(data, skips, 1), model, stream)


def decode(body: BytesBody, size: int) -> bytes:
    size -= len(body.skipped)
    coded = kernels.bytes_decode(body.stream, body.model, size, progress.counter(size))
    sources = BytesIO(coded), BytesIO(body.skipped)
    return b"".join(sources[skip].read(PAGE) for skip in body.skips)
