"""The list codec: see lists.md."""

from collections import defaultdict
from collections.abc import Iterator

from dsarc.format import schemas
from dsarc.format.limits import MAX_CELLS
from spec.reference.columns import column, parse, require, strings
from spec.reference.forms import encoded
from spec.reference.mixing import Chance, Coder, wrap

RUN_AFTER = 3


class SizeModel:
    def __init__(self) -> None:
        self.shorter = defaultdict[int, Chance](Chance)
        self.longer = defaultdict[int, Chance](Chance)
        self.leading = defaultdict[tuple[int, int], Chance](Chance)

    def read(self, coder: Coder, usual: int) -> int:
        length = usual
        if usual and coder.adaptive(self.shorter[0]):
            length -= 1
            while length and coder.adaptive(self.shorter[length]):
                length -= 1
        else:
            while length < 64 and coder.adaptive(self.longer[length]):
                length += 1
        size = min(length, 1)
        for _ in range(length - 1):
            if size == 1 or length < 5:
                size = 2 * size + coder.adaptive(self.leading[length % 8, size])
            else:
                size = 2 * size + coder.bit()
        return size


def decode(data: bytes, size: int) -> bytes:
    body = parse(schemas.ListBody, data)
    count = body["count"]
    counts, signed = column(body.counts, count), column(body.signed, count)
    require(min(counts, default=1) >= 1, "a list is empty")
    require(sum(counts) <= min(size, MAX_CELLS), "a block has too many integers")
    separators, literals = strings(body.separators, count), strings(body.literals, count + 1)
    parts = []
    for n, values in enumerate(read_lists(Coder(body.stream), counts)):
        numbers = (wrap(value) if signed[n] else value % (1 << 64) for value in values)
        parts += [literals[n], separators[n].join(b"%d" % number for number in numbers)]
    return encoded(b"".join([*parts, literals[-1]]), body.encoding)


def read_lists(coder: Coder, counts: list[int]) -> Iterator[list[int]]:
    firsts, runs = SizeModel(), (SizeModel(), SizeModel())
    gaps = defaultdict[tuple[int, int], SizeModel](SizeModel)
    first = 0
    for count in counts:
        first = firsts.read(coder, first.bit_length())
        values, last, repeats, scale, seen = [first], 0, 0, 0, 0
        while len(values) < count:
            gap = gaps[scale >> 8, 2 if seen < 4 else last == 1].read(coder, (scale + 512) >> 10)
            values.append(values[-1] + gap)
            seen = min(seen + 1, 63)
            scale += (1024 * gap.bit_length() - scale) >> (seen.bit_length() - 1)
            repeats, last = repeats + 1 if gap == last else 1, gap
            if repeats == RUN_AFTER:
                run = runs[gap == 1].read(coder, 0)
                require(len(values) + run <= count, "a run leaves its list")
                values += [values[-1] + gap * n for n in range(1, run + 1)]
        yield values
