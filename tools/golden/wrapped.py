"""The archives that show nested blocks."""

import gzip
import io
import tarfile
import zipfile
from typing import Any

from PIL.Image import fromarray

from tools.golden.drawings import drawing, landscape
from tools.golden.images import picture
from tools.golden.packing import Files, Made, pack_folder


def nested() -> Made:
    words = b" ".join(b"%x" % (n**3 % 4099) for n in range(500))
    photo = b"P5 80 50 255\n" + picture(1, 50, 80, 1).tobytes()
    tar = _tar({"photo.pgm": photo, "words": words, "again": words, "empty": b""})
    return pack_folder(
        {
            "files.tar.gz": gzip.compress(tar, mtime=0),
            "files.zip": _zip({"words": words, "other words": words[::-1]}),
            "deep.tif": _saved(landscape(0, 8, 16, 2)[..., 0], "TIFF", compression="tiff_lzw"),
            "runs.tif": _saved(drawing(0, 8, 16, 3), "TIFF", compression="packbits"),
            "icon.bmp": _saved(drawing(1, 8, 15, 3), "BMP"),
        }
    )


def strips() -> Made:
    options = {"compression": "tiff_adobe_deflate", "tiffinfo": {317: 2}, "strip_size": 200}
    return pack_folder({"strips.tif": _saved(landscape(1, 24, 32, 2)[..., 0], "TIFF", **options)})


def _tar(files: Files) -> bytes:
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as tar:
        for name, content in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            tar.addfile(info, io.BytesIO(content))
    return file.getvalue()


def _zip(files: Files) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def _saved(image: Any, kind: str, **options: Any) -> bytes:
    fromarray(image).save(file := io.BytesIO(), kind, **options)
    return file.getvalue()
