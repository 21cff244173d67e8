"""The layout of every structure in an archive. The tables in `spec/` are generated from these."""

from construct import (
    Array,
    Byte,
    Bytes,
    BytesInteger,
    Const,
    Construct,
    GreedyBytes,
    Int8sl,
    Int32ul,
    Prefixed,
    PrefixedArray,
    Struct,
    Terminated,
    this,
)

from dsarc.format.limits import MAX_ATTRIBUTES, MAX_BANDS, MAX_COLUMNS, MAX_ROWS, MAX_TEXT
from dsarc.format.varints import Bounded, VarInt, ZigZag

MAGIC = b"\x89DSA\r\n\x1a\n"
SYNC = b"\xd5\xa7\x1cR"
VERSION = 1

Offset = BytesInteger(6, swapped=True)
Blob = Prefixed(VarInt, GreedyBytes)

FileHeader = Struct(
    "magic" / Const(MAGIC) * "marks the file as an archive",
    "version" / Byte * "the format version: 1",
    "crc" / Int32ul * "CRC-32 of the fields above",
)

RecordHeader = Struct(
    "sync" / Const(SYNC) * "lets a reader find the next record after damage",
    "kind" / Bytes(1) * "an ASCII letter: upper case if required, lower case if skippable",
    "offset" / Offset * "where this header lies in the archive",
    "size" / Int32ul * "bytes of payload that follow the header",
    "check" / Bytes(8) * "the first bytes of the payload's BLAKE3 hash",
    "crc" / Int32ul * "CRC-32 of the fields above",
)

Packed = Struct(
    "size" / Bounded(MAX_TEXT) * "the string's length",
    "data" / Blob * "the string if it has that length, and otherwise one Zstandard frame of it",
)

Column = Struct(
    "base" / ZigZag * "added to every value",
    "planes"
    / PrefixedArray(Byte, Packed)
    * "up to 8: byte 0 of every value, then byte 1, and so on",
)

Strings = Struct(
    "lengths" / Column * "each string's length",
    "text" / Packed * "the strings, end to end",
)

Names = Struct(
    "count" / VarInt * "members",
    "heads" / Column * "bytes at the start that each path shares with the one before",
    "tails" / Column * "bytes at the end that it shares with the one before",
    "middles" / Packed * "the rest of each path, followed by a zero byte",
    "kinds" / Column * "the member's kind",
    "modes" / Column * "permission bits, with the flags for time, owner and holes above them",
    "seconds" / Column * "modification time since 1970, less that of the member before",
    "nanoseconds" / Column * "0 to 999,999,999, added to the seconds",
    "content_count" / VarInt * "contents",
    "ranks" / Column * "for each member with content: its content's number, less the one before",
    "sizes" / Column * "each content's length",
    "start" / VarInt * "a place in the content stream, from which the first gap counts",
    "gaps" / Column * "from the end of the content before to the start of this one",
    "fingerprints" / Blob * "the start of each content's BLAKE3 hash",
    "details" / Strings * "for each member, a `Details`, or nothing if all its fields are empty",
    "padding" / GreedyBytes * "zeros, if the record would otherwise be too short for its weight",
)

Attribute = Struct(
    "name" / Blob * "with its namespace, such as `user.comment`",
    "value" / Blob * "any bytes",
)

Details = Struct(
    "uid" / VarInt * "the owner's number",
    "gid" / VarInt * "the group's number",
    "user" / Blob * "the owner's name, if known",
    "group" / Blob * "the group's name, if known",
    "target" / Blob * "what a link points at",
    "major" / VarInt * "a device's major number",
    "minor" / VarInt * "a device's minor number",
    "xattrs" / PrefixedArray(Bounded(MAX_ATTRIBUTES), Attribute) * "extended attributes",
    Terminated,
)

Block = Struct(
    "codec"
    / Byte
    * (
        "0: stored, 1: Zstandard, 2: raster, 3: JPEG, 4: table, 5: lists, 6: graphics, 7: nested, "
        "8: bytes, 9: deep, 10: deep with a teacher, 11: quick, 12: columnar"
    ),
    "start" / VarInt * "where the block's bytes begin in the content stream",
    "size" / VarInt * "how many bytes it decodes to",
    "digest" / Bytes(16) * "the first bytes of their BLAKE3 hash",
    "body" / GreedyBytes * "as the codec defines",
)

Copy = Struct(
    "original" / VarInt * "the offset of the record that this repeats",
    "kind" / Bytes(1) * "its kind",
    "payload" / GreedyBytes * "its payload",
)

Summary = Struct(
    "start" / VarInt * "the offset from which it stands for the names records",
    "parts" / VarInt * "records in the summary",
    "complete" / Byte * "1 if it names every content that they do, and otherwise 0",
    "names" / GreedyBytes * "a `Names`",
)

Index = Struct(
    "start" / VarInt * "the offset of the first record listed",
    "kinds" / Packed * "the kind of every record from there up to this one",
    "sizes" / Column * "the size of each one's payload",
    "stream_start" / VarInt * "where the first block listed begins in the content stream",
    "notes"
    / Column
    * "a block's decoded size, a copy's `original` or a summary's `start`; otherwise 0",
    "codecs" / Column * "of a block, its codec; otherwise 0",
    Terminated,
)

Commit = Struct(
    "generation" / Int32ul * "1 for the first commit, and one more for each after it",
    "index" / Offset * "the offset of this generation's index",
    "digest" / Bytes(16) * "the content digest of the generation's members",
    Terminated,
)

Checkpoint = Struct(
    "digest" / Bytes(16) * "the content digest of the members named so far",
    Terminated,
)

Setting = Struct(
    "name" / Blob * "the flag's name, without the dashes before it",
    "value" / Blob * "the flag's value or a hash of it, or nothing if it takes none",
)

Options = Struct(
    "settings" / PrefixedArray(Byte, Setting) * "in the order of their names",
    Terminated,
)

Parity = Struct(
    "start" / Offset * "where the generation begins: 0, or the end of the commit before",
    "head_size" / Offset * "its bytes before its first parity record",
    "tail_size" / Int32ul * "its bytes after its last: the index and the commit",
    "percent" / Byte * "the parity that was asked for, which an append keeps up",
    "columns" / Byte * "data cells in a stripe",
    "rows" / Byte * "parity cells in a stripe",
    "stripes" / Int32ul * "stripes",
    "cell_size" / Int32ul * "bytes in a cell",
    "row" / Byte * "this record's row",
    "stripe" / Int32ul * "this record's stripe",
    "checks"
    / Bytes(lambda p: 4 * p.columns if p.row in (0, p.rows - 1) else 0)
    * "in the first and last row, a u32 CRC-32 of each data cell of the stripe",
    "cell" / Bytes(this.cell_size) * "the parity: `cell_size` bytes",
)

Tap = Struct(
    "source" / Byte * "0 to 3: a plane of the image; 4 to 7: that plane of its reference",
    "dy" / Int8sl * "rows down from the pixel: -3 to 2",
    "dx" / Int8sl * "columns right from the pixel to the first of the four: -4 to 1",
)

Input = Struct(
    "tap" / Byte * "the number of a tap",
    "minus" / Byte * "the number of a tap to subtract, or 255",
)

Layer = Struct(
    "width" / Byte * "neurons: a multiple of 4 up to 128, and 16 in the last layer",
    "shift" / Byte * "bits to shift each sum right: 0 to 24",
    "biases" / Column * "one for each neuron, in 32 signed bits",
    "weights" / Packed * "signed bytes: every input's weight for the first neuron, then the next",
)

Plane = Struct(
    "channel" / Byte * "the image channel that this plane holds",
    "taps" / PrefixedArray(Byte, Tap) * "up to 24 runs of four pixels that the predictor sees",
    "inputs" / PrefixedArray(Byte, Input) * "up to 28 runs of four inputs of the net",
    "linear" / Column * "for each of 8 classes, 4 weights a tap, in 16 signed bits",
    "layers" / PrefixedArray(Byte, Layer) * "1 to 4",
)

RasterModel = Struct(
    "codec" / Const(b"\x02") * "the codec that the model serves",
    "planes" / PrefixedArray(Byte, Plane) * "1 to 4, in coding order",
    Terminated,
)

Streams = Struct(
    "flags" / Blob * "the binary coder's bytes",
    "symbols" / Blob * "the rANS coder's bytes",
)

Pieces = Struct(
    "piece_count" / VarInt * "pieces",
    "media" / Column * "each piece's medium",
    "counts" / Column * "how many images each piece has: 1 or more, of one size",
    "heights" / Column * "the height of each piece's images",
    "widths" / Column * "their width",
    "recipes" / Strings * "each piece's recipe",
    "parents" / Column * "for each image, its reference's number plus 1, or 0; but see `relative`",
    "relative" / Byte * "unless 0, `parents` has the image's number less its reference's, or 0",
    "band_rows" / VarInt * "0, or the rows in each band of the block's only image",
)

RasterBody = Struct(
    "model" / VarInt * "the offset of the model's record",
    "pieces" / Pieces * "the images, and what joins them into files",
    "stream_count" / Bounded(4 * MAX_BANDS) * "bands times planes",
    "streams" / Array(this.stream_count, Streams) * "for each band, each plane's coded bytes",
    Terminated,
)

Net = Struct("layers" / PrefixedArray(Byte, Layer) * "1 to 4")

JpegModel = Struct(
    "codec" / Const(b"\x03") * "the codec that the model serves",
    "nets" / Array(4, Net) * "for bounds and for values: of the first component, then the others",
    "dictionary" / Packed * "raw content for Zstandard to match recipes against; may be empty",
    "thorough" / GreedyBytes * "`01` if the model is thorough, and otherwise empty",
)

JpegBody = Struct(
    "model" / VarInt * "the offset of the model's record",
    "count" / VarInt * "photos",
    "lengths" / Column * "the length of each one's recipe",
    "recipes" / Blob * "the recipes end to end, as one Zstandard frame with the dictionary",
    "parents" / Column * "how many photos back each one's reference is, or 0",
    "escapes" / Blob * "the binary coder's bytes",
    "symbols" / Blob * "the rANS coder's bytes; empty under a thorough model",
    Terminated,
)

TableBody = Struct(
    "encoding" / Byte * "0: none, 1: UTF-16 little-endian, 2: big-endian, 3 and 4: UTF-32 likewise",
    "plan" / Packed * "zigzag integers that say how each column is predicted",
    "stream_count" / VarInt * "streams",
    "lengths" / Column * "each stream's length",
    "streams" / GreedyBytes * "the binary coder's bytes for each stream, end to end",
)

Series = Struct(
    "way" / Byte * "0: the values, 1: their steps, 2: ids, with 0 for each first appearance",
    "numbers" / Column * "one for each value",
)

Scaled = Struct(
    "step" / ZigZag * "what each value is multiplied by",
    "offset" / ZigZag * "and what is then added",
    "series" / Series * "each cell's value",
)

PlainColumn = Struct(
    "word_count" / VarInt * "words",
    "lengths" / Series * "each word's length",
    "text" / Packed * "the words, end to end",
    "ids" / Series * "each cell's word",
    "scaled" / PrefixedArray(Bounded(1), Scaled) * "one if the column has values, or else none",
)

ColumnarBody = Struct(
    "encoding" / Byte * "as for a table",
    "size" / VarInt * "bytes in the text",
    "rows" / VarInt * "rows",
    "columns"
    / PrefixedArray(Bounded(MAX_COLUMNS + 1), PlainColumn)
    * "the templates, then each column by its number",
    Terminated,
)

ListBody = Struct(
    "encoding" / Byte * "as for a table",
    "count" / VarInt * "lists",
    "counts" / Column * "the integers in each: 1 or more",
    "signed" / Column * "0 if its integers are unsigned",
    "separators" / Strings * "what stands between its integers",
    "literals" / Strings * "the text before each list, and after the last",
    "stream" / GreedyBytes * "the binary coder's bytes",
)

GraphicsBody = Struct(
    "channels" / Byte * "1 to 4",
    "depth" / Byte * "bytes in a sample: 1 or 2",
    "terrain" / Byte * "1 if its only channel is coded as terrain, and otherwise 0",
    "level_count" / VarInt * "the sample values that occur, or 0 if any may",
    "levels" / Column * "each of them, rising, less the one before",
    "pieces" / Pieces * "the images, and what joins them into files",
    "streams" / PrefixedArray(Bounded(MAX_BANDS), Blob) * "the binary coder's bytes for each band",
    Terminated,
)

QuickBody = Struct(
    "channels" / Blob * "for each of 1 to 4 planes, the image channel that it holds",
    "pieces" / Pieces * "the images, and what joins them into files",
    "weights" / Column * "13 for each plane",
    "shares" / Column * "for each plane, and each of 32 classes, one for each of 256 residuals",
    "stream" / GreedyBytes * "the rANS coder's bytes",
)

DeepBody = Struct(
    "channels" / Byte * "1 to 4",
    "depth" / Byte * "bytes in a sample: 1 or 2",
    "level_count" / VarInt * "the sample values that occur, at least 2, or 0 if any may",
    "levels" / Column * "each of them, rising, less the one before",
    "first_width" / Byte * "units in the first hidden layer: 16 to 128, in 16s",
    "second_width" / Byte * "the same for the second",
    "pace" / Byte * "lessons between the net's steps: 4 to 32",
    "parts" / Byte * "the sum of 1 for recall, 2 for tastes and 4 for memory",
    "pieces" / Pieces * "the images, and what joins them into files",
    "streams" / PrefixedArray(Bounded(MAX_BANDS), Blob) * "the binary coder's bytes for each band",
    Terminated,
)

TaughtBody = Struct(
    "model" / VarInt * "the offset of a raster model's record",
    "body" / GreedyBytes * "a `DeepBody`",
)

NestedBody = Struct(
    "count" / VarInt * "wrapped files, or stretches of one",
    "wrappers" / Column * "each one's wrapper",
    "recipes" / Strings * "each one's recipe",
    "part_counts" / Column * "how many parts each has",
    "sizes" / Column * "each part's length",
    "gaps" / Column * "from the end of the part before, or 0, to its start in the inner stream",
    "model_count" / VarInt * "inner models",
    "lengths"
    / PrefixedArray(Bounded(MAX_ROWS), VarInt)
    * "of each inner model, then of each inner block",
    "records" / GreedyBytes * "their payloads, end to end",
)

BytesBody = Struct(
    "skips" / Column * "for each page, 1 if it is in `skipped`, and 0 if it is in `stream`",
    "skipped" / Packed * "those pages, end to end",
    "depths" / Column * "for each of the 256 bytes, the length of its code, or 0 if it has none",
    "stride" / VarInt * "the length of a record, or 0 to go by lines of text",
    "near_tap" / VarInt * "the shorter lag of the parity check, or 0 if there is no check",
    "far_tap" / VarInt * "its longer lag, or 0",
    "flip" / Byte * "1 if the check is of odd parity, and otherwise 0",
    "rate" / Byte * "the least learning rate of the hidden layer",
    "stream" / GreedyBytes * "the binary coder's bytes",
)

SCHEMAS: dict[str, Construct] = {
    name: value for name, value in dict(globals()).items() if isinstance(value, Struct)
}
