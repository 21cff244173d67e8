"""Changes one field of a structure, inside its packed strings and columns too."""

from array import array
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from random import Random
from typing import Any

from construct import Construct, ConstructError

from dsarc.errors import DamagedError
from dsarc.format import schemas
from dsarc.format.blocks import Codec
from dsarc.format.columns import (
    Fields,
    compress,
    parse,
    unpack_column,
    unpack_string,
    unpack_strings,
)
from tools.fuzz.mutation import changed, number, rearranged

Change = Callable[[Any, Random], Any]
_Path = tuple[str | int, ...]

BODIES = {
    Codec.RASTER: schemas.RasterBody,
    Codec.JPEG: schemas.JpegBody,
    Codec.TABLE: schemas.TableBody,
    Codec.LISTS: schemas.ListBody,
    Codec.GRAPHICS: schemas.GraphicsBody,
    Codec.NESTED: schemas.NestedBody,
    Codec.BYTES: schemas.BytesBody,
    Codec.DEEP: schemas.DeepBody,
    Codec.TAUGHT: schemas.TaughtBody,
    Codec.QUICK: schemas.QuickBody,
    Codec.COLUMNAR: schemas.ColumnarBody,
}

_FAVOUR = 6
_LONG = 2000


def changed_field(
    schema: Construct, data: bytes, random: Random, special: Mapping[str, Change] = {}
) -> bytes:
    """`special` changes the fields, or the text in those, that have a structure of their own."""
    try:
        tree, paths = _parsed(schema, data)
        weights = [(_FAVOUR if path[-1] in special else 1) / len(path) for path in paths]
        (path,) = random.choices(paths, weights)
        return bytes(schema.build(_replaced(tree, path, random, special)))
    except (DamagedError, ConstructError, OverflowError):
        return changed(data, random)


@lru_cache(512)
def _parsed(schema: Construct, data: bytes) -> tuple[Any, list[_Path]]:
    tree = _plain(parse(schema, data))
    return tree, [*_paths(tree, ())]


def _plain(node: Any) -> Any:
    if isinstance(node, dict):
        return {name: _plain(value) for name, value in dict.items(node) if name != "_io"}
    return [*map(_plain, node)] if isinstance(node, list) else node


def _paths(node: Any, path: _Path) -> Iterator[_Path]:
    if isinstance(node, dict) and not _is_packed(node):
        for name, value in node.items():
            yield from _paths(value, (*path, name))
        return
    yield path
    if isinstance(node, list):
        for index, value in enumerate(node):
            yield from _paths(value, (*path, index))


def _is_packed(node: Fields) -> bool:
    return node.keys() in ({"size", "data"}, {"base", "planes"}, {"lengths", "text"})


def _replaced(node: Any, path: _Path, random: Random, special: Mapping[str, Change]) -> Any:
    name, node = path[0], node.copy()
    if path[1:]:
        node[name] = _replaced(node[name], path[1:], random, special)
    else:
        node[name] = _changed(node[name], random, special.get(str(name), changed))
    return node


def _changed(node: Any, random: Random, change: Change) -> Any:
    if isinstance(node, int):
        return abs(number(node, random))
    if isinstance(node, bytes):
        return change(node, random)
    if isinstance(node, list):
        return rearranged(node, random, lambda item: item)
    if "base" in node and (not node["planes"] or random.random() < 0.15):
        return node | {"base": number(node["base"], random)}
    if "base" in node:
        values = unpack_column(_Named(node), node["planes"][0]["size"])
        return _column(rearranged(values, random, lambda value: number(value, random)))
    if "size" in node and random.random() < 0.1:
        return _replaced(node, (random.choice([*node]),), random, {})
    if "size" in node:
        return _string(change(unpack_string(_Named(node)), random))
    lengths = node["lengths"]
    if not (lengths["planes"] or lengths["base"] > 0) or random.random() < 0.1:
        return _replaced(node, (random.choice([*node]),), random, {})
    planes = lengths["planes"]
    count = planes[0]["size"] if planes else node["text"]["size"] // lengths["base"]
    strings = rearranged(unpack_strings(_Named(node), count), random, lambda s: change(s, random))
    return {"lengths": _column([*map(len, strings)]), "text": _string(b"".join(strings))}


class _Named:
    """Plain fields, as construct would give them."""

    def __init__(self, node: Fields) -> None:
        for name, value in node.items():
            own = [*map(_Named, value)] if isinstance(value, list) else value
            setattr(self, name, _Named(own) if isinstance(own, dict) else own)


def _string(data: bytes) -> Fields:
    """Only a long one is compressed, for speed."""
    packed = min(data, compress(data, 1), key=len) if len(data) > _LONG else data
    return {"size": len(data), "data": packed}


def _column(values: list[int]) -> Fields:
    base = min(values, default=0)
    width = ((max(values, default=0) - base).bit_length() + 7) // 8
    words = array("Q", [value - base for value in values]).tobytes()
    return {"base": base, "planes": [_string(words[plane::8]) for plane in range(width)]}
