"""PNGs of every kind, written without the product's help."""

import struct
import zlib

import numpy as np
from making import chunk, flipped, picture

SIGNATURE = b"\x89PNG\r\n\x1a\n"
END = chunk(b"IEND", b"")
CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
KINDS = [
    *((0, bits) for bits in (1, 2, 4, 8, 16)),
    *((3, bits) for bits in (1, 2, 4, 8)),
    *((colour_type, bits) for colour_type in (2, 4, 6) for bits in (8, 16)),
]
"""Every colour type with each number of bits that it allows."""
_ADAM7 = list(zip((0, 0, 4, 0, 2, 0, 1), (0, 4, 0, 2, 0, 1, 0), "8884422", "8844221", strict=True))


def samples(colour_type, bits, height=19, width=21, seed=0):
    image = picture(height, width, CHANNELS[colour_type], seed)
    if bits < 16:
        return image >> (8 - bits)
    return image.astype("<u2") << 8 | picture(*image.shape, seed + 1)


def palette(bits):
    """Colours in no order."""
    return np.random.default_rng(bits).bytes(3 << bits)


def rows(image, bits, interlaced=False, padding=0):
    """Filtered with None, Sub and Up in turn. Unused bits are all `padding`."""
    passes = [image[y :: int(down), x :: int(across)] for y, x, down, across in _ADAM7]
    step, out = image.shape[2] * image.itemsize, []
    for part in passes if interlaced else [image]:
        if not part.size:
            continue
        digits = (part[..., None] >> np.arange(bits)[::-1] & 1).reshape(len(part), -1)
        digits = np.pad(digits, ((0, 0), (0, -digits.shape[1] % 8)), constant_values=padding)
        packed = np.pad(np.packbits(digits, axis=1), ((1, 0), (step, 0)))
        for y in range(len(part)):
            prediction = (0, packed[y + 1, :-step], packed[y, step:])[y % 3]
            out.append(bytes([y % 3]) + (packed[y + 1, step:] - prediction).tobytes())
    return b"".join(out)


def opening(image, colour_type, bits, interlaced=False):
    """All that comes before the image data. A palette has transparency."""
    fields = struct.pack(">II5B", *image.shape[1::-1], bits, colour_type, 0, 0, interlaced)
    head = SIGNATURE + chunk(b"IHDR", fields) + chunk(b"gAMA", (45455).to_bytes(4))
    if colour_type != 3:
        return head
    return head + chunk(b"PLTE", palette(bits)) + chunk(b"tRNS", b"\0\x80")


def still(image, colour_type, bits, interlaced=False, padding=0, compress=zlib.compress):
    stream = compress(rows(image, bits, interlaced, padding))
    return opening(image, colour_type, bits, interlaced) + chunk(b"IDAT", stream) + END


def animation(images, colour_type, bits, interlaced=False, part=100, hidden=False):
    """An APNG in chunks of `part` bytes. If `hidden`, the first image is not one of its frames."""
    out = [opening(images[0], colour_type, bits, interlaced)]
    out.append(chunk(b"acTL", struct.pack(">II", len(images) - hidden, 0)))
    numbers = (n.to_bytes(4) for n in range(1 << 32))
    for n, image in enumerate(images):
        if n or not hidden:
            control = struct.pack(">4I2H2B", *image.shape[1::-1], 0, 0, 1, 10, 0, 0)
            out.append(chunk(b"fcTL", next(numbers) + control))
        stream = zlib.compress(rows(image, bits, interlaced))
        for at in range(0, len(stream), part):
            data = stream[at : at + part]
            out.append(chunk(b"fdAT", next(numbers) + data) if n else chunk(b"IDAT", data))
    return b"".join(out) + END


def animation_frames(colour_type, bits):
    sizes = (19, 21), (19, 21), (5, 11), (1, 1)
    return [samples(colour_type, bits, *size, seed) for seed, size in enumerate(sizes)]


def every_kind():
    """By name: a file of each colour type and bit depth, interlaced and not, and animations."""
    files = {}
    for kind in KINDS:
        name = "type{}-{}bit".format(*kind)
        files[name] = still(samples(*kind), *kind)
        files[f"{name}-interlaced"] = still(samples(*kind), *kind, interlaced=True, padding=1)
    for kind in (6, 8), (3, 4), (0, 16):
        files["type{}-{}bit-animated".format(*kind)] = animation(animation_frames(*kind), *kind)
    return files


def oddities(image, colour_type, bits):
    """By name: files that break PNG's rules or its habits, and still hold all of `image`."""
    head, plain = opening(image, colour_type, bits), rows(image, bits)
    stream = zlib.compress(plain)

    def holding(*parts):
        return head + b"".join(chunk(b"IDAT", part) for part in parts) + END

    sound = holding(stream[:9], stream[9:])
    return {
        "one-byte-chunks": holding(*(bytes([byte]) for byte in stream)),
        "empty-chunks": holding(b"", stream[:9], b"", stream[9:], b"", b""),
        "wrong-ihdr-crc": flipped(sound, 30),
        "wrong-idat-crcs": flipped(flipped(sound, len(head) + 18), len(sound) - 14),
        "wrong-adler": holding(flipped(stream, len(stream) - 1)),
        "short-adler": holding(stream[:-1]),
        "no-adler": holding(stream[:-4]),
        "after-stream": holding(stream + b"more", b"and more"),
        "surplus": holding(zlib.compress(plain + b"\0surplus")),
        "after-end": sound + b"trailer" + sound,
        "no-end": sound[: -len(END)],
    }
