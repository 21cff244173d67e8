"""Inputs for the tests, and a way to compare folders."""

import io
import os
import stat
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest


def picture(height=48, width=64, channels=3, seed=0):
    """Smooth shading with a little noise, so that a predictor has something to learn."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:height, :width]
    shade = sum(
        35 * np.sin(x * rng.uniform(0, 0.3) + y * rng.uniform(-0.3, 0.3) + rng.uniform(0, 6))
        for _ in range(3)
    ) + rng.normal(0, 2, (height, width))
    tint = rng.uniform(100, 150, channels) + rng.normal(0, 0.7, (height, width, channels))
    return np.clip(shade[..., None] + tint, 0, 255).astype(np.uint8)


def frames(count, height=64, width=64, seed=0):
    """A noisy scene that changes a little from each frame to the next."""
    rng = np.random.default_rng(seed)
    scene = rng.uniform(60, 190, (height, width, 1))
    walk = np.cumsum(rng.normal(0, 2, (count, height, width, 1)), axis=0)
    return np.clip(scene + walk, 0, 255).astype(np.uint8)


def chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def scanlines(pixels):
    """Every row under the Sub filter."""
    rows = np.diff(pixels, axis=1, prepend=np.uint8(0)).reshape(len(pixels), -1)
    return np.insert(rows, 0, 1, axis=1).tobytes()


def png(pixels, stream=None, cuts=(), before=b"", after=b""):
    height, width, channels = pixels.shape
    head = struct.pack(">IIBB3x", width, height, 8, {1: 0, 2: 4, 3: 2, 4: 6}[channels])
    stream = zlib.compress(scanlines(pixels)) if stream is None else stream
    edges = zip([0, *cuts], [*cuts, None], strict=True)
    data = b"".join(chunk(b"IDAT", stream[start:end]) for start, end in edges)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", head) + before + data + chunk(b"IEND", b"") + after


def foreign_png(pixels):
    """A PNG whose matches no setting of zlib would choose."""
    rows, packer = scanlines(pixels), zlib.compressobj()
    parts = (
        packer.compress(rows[at : at + 50]) + packer.flush(zlib.Z_FULL_FLUSH)
        for at in range(0, len(rows), 50)
    )
    return png(pixels, b"".join(parts) + packer.flush())


def npy(array):
    out = io.BytesIO()
    np.save(out, array)
    return out.getvalue()


def idx(array):
    return (
        bytes([0, 0, 8, array.ndim])
        + struct.pack(f">{array.ndim}I", *array.shape)
        + array.tobytes()
    )


def pnm(pixels):
    height, width, channels = pixels.shape
    return (
        b"P%d\n# a comment\n%d %d\n255\n" % (5 + (channels == 3), width, height) + pixels.tobytes()
    )


def noise(size, seed=0):
    return np.random.default_rng(seed).bytes(size)


def write_tree(root, files):
    root = Path(root)
    root.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        path = root / os.fsdecode(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return root


def sample_tree(root="data"):
    files = {f"rgb/{n}.png": png(picture(40 + n, 50, 3, n)) for n in range(6)}
    files |= {f"grey/{n}.pgm": pnm(picture(60, 60, 1, n)) for n in range(3)}
    return write_tree(root, files | {"notes.txt": b"some words\n" * 200, "empty": b""})


def contents(root):
    paths = (path for path in Path(root).rglob("*") if path.is_file() and not path.is_symlink())
    return {str(path.relative_to(root)): path.read_bytes() for path in paths}


def snapshot(root):
    """Everything about a tree that an archive keeps."""
    found = {}
    for path in [Path(root), *Path(root).rglob("*")]:
        status = path.lstat()
        what = path.read_bytes() if stat.S_ISREG(status.st_mode) else status.st_rdev
        what = os.readlink(path) if path.is_symlink() else what
        names = os.listxattr(path, follow_symlinks=False)
        xattrs = {name: os.getxattr(path, name, follow_symlinks=False) for name in names}
        owner = status.st_uid, status.st_gid
        found[str(path.relative_to(root))] = what, status.st_mode, status.st_mtime_ns, owner, xattrs
    return found


def set_acl(path, name, *, owner, user, group, mask, other):
    """`user` is the rights of user 1234."""
    entries = [(1, owner, -1), (2, user, 1234), (4, group, -1), (16, mask, -1), (32, other, -1)]
    try:
        os.setxattr(
            path,
            f"system.posix_acl_{name}",
            b"\2\0\0\0" + b"".join(struct.pack("<HHi", *e) for e in entries),
        )
    except OSError:
        pytest.skip("this file system has no ACLs")


def inodes(root):
    """The groups of names that share one."""
    groups = {}
    for path in sorted(Path(root).rglob("*")):
        groups.setdefault(path.lstat().st_ino, []).append(str(path.relative_to(root)))
    return sorted(group for group in groups.values() if group[1:])


def flipped(data, at, bits=0x10):
    return data[:at] + bytes([data[at] ^ bits]) + data[at + 1 :]
