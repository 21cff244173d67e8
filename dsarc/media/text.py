"""Text in UTF-16 or UTF-32 is modelled as UTF-8. Any other bytes are modelled as they are."""

from dsarc.media.piece import Buffer, RecipeError

ENCODINGS = ("", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
BYTE_ORDER_MARK = "\ufeff".encode()


def find_encoding(head: bytes) -> int:
    """By the byte-order mark, or else by where the zeros are."""
    for number in (3, 4, 1, 2):
        if head.startswith("\ufeff".encode(ENCODINGS[number])):
            return number
    even, odd = head[:256:2].count(0), head[1:256:2].count(0)
    return 0 if max(even, odd) < len(head[:256]) / 4 or min(even, odd) > 4 else 1 + (even > odd)


def to_utf8(data: Buffer, encoding: int) -> Buffer | None:
    try:
        return (
            str(data, ENCODINGS[encoding], "surrogatepass").encode("utf-8", "surrogatepass")
            if encoding
            else data
        )
    except UnicodeError:
        return None


def from_utf8(text: bytes, encoding: int) -> bytes:
    try:
        return (
            text.decode("utf-8", "surrogatepass").encode(ENCODINGS[encoding], "surrogatepass")
            if encoding
            else text
        )
    except (UnicodeError, IndexError) as error:
        raise RecipeError("the text does not fit its encoding") from error


def whole_units(size: int, encoding: int) -> int:
    return size - size % (1, 2, 2, 4, 4)[encoding]
