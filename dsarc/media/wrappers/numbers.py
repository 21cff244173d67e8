"""The variable-length numbers of a recipe."""

from dsarc.media.piece import RecipeError

_MOST_BYTES = 9


class Writer(bytearray):
    def numbers(self, *values: int) -> None:
        for value in values:
            while value > 127:
                self.append(value & 127 | 128)
                value >>= 7
            self.append(value)

    def signed(self, *values: int) -> None:
        self.numbers(*(2 * value if value >= 0 else -2 * value - 1 for value in values))

    def string(self, value: bytes) -> None:
        self.numbers(len(value))
        self.extend(value)


class Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def number(self) -> int:
        value = 0
        for place, byte in enumerate(self._data[self._at : self._at + _MOST_BYTES]):
            value |= (byte & 127) << 7 * place
            if byte < 128:
                self._at += place + 1
                return value
        raise RecipeError("a number is cut short or too long")

    def count(self, most: int) -> int:
        if (count := self.number()) > most:
            raise RecipeError("a recipe's count is over the limit")
        return count

    def signed(self) -> int:
        value = self.number()
        return value >> 1 ^ -(value & 1)

    def string(self) -> bytes:
        size = self.number()
        self._at += size
        if self._at > len(self._data):
            raise RecipeError("a string is cut short")
        return self._data[self._at - size : self._at]

    def rest(self) -> bytes:
        return self._data[self._at :]
