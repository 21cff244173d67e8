"""The text of a table's words: see tables.md."""

from collections import defaultdict
from dataclasses import dataclass

from spec.reference.columns import require
from spec.reference.mixing import Chance, Coder, Mixer, Weights, mix, weights
from spec.reference.plan import Plan

ABOVE, MATCH, NO_BYTE, LONGEST_RUN = 2, 3, 256, 15
LOWER, UPPER, DIGIT = b"aA0"


@dataclass
class Guide:
    text: bytes | bytearray | None = None
    at: int = 0
    run: int = 0

    @property
    def expected(self) -> int:
        if self.text is None or self.at > len(self.text):
            return NO_BYTE
        return self.text[self.at] if self.at < len(self.text) else 0

    @property
    def key(self) -> int:
        return 8 * self.expected + self.run.bit_length()

    def realign(self, word: bytearray, is_hint: bool) -> None:
        assert self.text is not None
        found = 0 if is_hint and self.at == 0 else self.at + 1
        best, start = int(self.at <= len(self.text)), max(self.at - 48, 0)
        for end in range(start + 1, min(start + 96, len(self.text)) + 1):
            if (same := shared(self.text, end, word, 8)) > best:
                best, found = same, end
        self.at, self.run = found, 0


def shared(text: bytes | bytearray, end: int, other: bytearray, most: int) -> int:
    """How many bytes before `end` are those that `other` ends with."""
    most = min(most, end, len(other))
    return next((n for n in range(most) if text[end - 1 - n] != other[-1 - n]), most)


HABIT = 1 << 15


def byte_class(byte: int) -> int:
    own = bytes([byte])
    if byte >= 128 or own.islower():
        return LOWER
    return UPPER if own.isupper() else DIGIT if own.isdigit() else byte


class Speller:
    """What lasts through the block."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.text, self.ends = plan, bytearray(), Chance()
        self.mixer = Mixer(plan.line_bits, Coder(b""))
        self.habits = defaultdict[tuple[int, int, int], Chance](Chance)
        self.certain = defaultdict[int, Chance](Chance)
        self.trust, self.places = [0] * (1 << 16), dict[int, int]()
        own, slow = [0, 32768, 32768, 16384, 32768], 110592 // (plan.contexts + 1)
        self.by_shape = defaultdict[tuple[bool, int], Weights](lambda: weights(own, slow))
        self.by_guides = defaultdict[tuple[int, ...], Weights](weights)
        self.by_best = defaultdict[int, Weights](lambda: weights(slow=24576))
        self.by_known = defaultdict[int, Weights](weights)

    def read(
        self, stream: bytes, place: int, hints: list[list[bytes]], topics: list[int]
    ) -> list[bytes]:
        """The words of the column at a place in the coding order: one for each topic."""
        self.mixer.coder = Coder(stream)
        column, match, words = 16 * mix(1, place + 1) + (place + 1) % 16, Guide(), list[bytes]()
        for n, topic in enumerate(topics):
            guides = [Guide(hint[n]) for hint in hints] + [Guide() for _ in range(2 - len(hints))]
            guides += [Guide(words[-1] if words else None), match]
            words.append(Word(self, column, mix(column, topic), guides).read())
        return words


class Word:
    def __init__(self, speller: Speller, column: int, topic: int, guides: list[Guide]) -> None:
        self.speller, self.mixer = speller, speller.mixer
        self.column, self.topic, self.guides = column, topic, guides
        self.bytes, self.prefix = bytearray(), column
        self.shape = self.token = self.token_before = 0

    def read(self) -> bytes:
        speller, ended = self.speller, False
        while not ended:
            require(len(speller.text) < speller.plan.spelled, "the words are longer than planned")
            self.mixer.rate = 16 + 196608 // (4096 + len(speller.text))
            byte = self.next_byte()
            ended = byte == 0 and self.mixer.coder.adaptive(speller.ends)
            self.move_guides(byte)
            self.move_contexts(byte)
        return bytes(self.bytes[:-1])

    def last(self, count: int) -> int:
        return int.from_bytes(self.bytes[-count:], "big") << 64 - 8 * count

    def next_byte(self) -> int:
        expecting = [k for k, guide in enumerate(self.guides) if guide.expected != NO_BYTE]
        best = max(expecting, key=lambda k: self.guides[k].run, default=MATCH)
        expected, lead = self.guides[best].expected, 4 * self.guides[best].key + best
        trust, entry = self.speller.trust, mix(self.column, 256 * lead + self.shape % 256) >> 48
        if expected == NO_BYTE or trust[entry] < 24:
            byte = self.bits(lead, NO_BYTE)
        elif trust[entry] == 255:
            hit = self.mixer.coder.adaptive(self.speller.certain[best])
            byte = expected if hit else self.bits(lead, expected)
        else:
            byte = expected if self.flag(best) else self.bits(lead, expected)
        trust[entry] = min(trust[entry] + 1, 255) if byte == expected else max(trust[entry] - 12, 0)
        return byte

    def flag(self, best: int) -> bool:
        guides = sum(guide.key << 36 - 12 * k for k, guide in enumerate(self.guides))
        keys = guides, self.prefix, self.last(3), self.shape << 16
        contexts = [mix(self.column + k, key) for k, key in enumerate(keys)]
        self.mixer.select(contexts, 256 + self.guides[best].expected)
        sets = self.speller.by_best[best], self.speller.by_known[self.mixer.known(1)]
        return self.mixer.decide(1, [256], *sets)

    def bits(self, lead: int, missed: int) -> int:
        keys = [
            self.last(1) + self.column,
            self.last(3),
            self.token or self.last(2) + 1,
            self.last(2),
            self.prefix + self.topic,
            self.last(5),
            mix(self.token_before, self.token) + (self.last(1) >> 56),
            mix(self.column, self.shape << 40) + lead,
        ]
        contexts = [mix(0, k, key) for k, key in enumerate(keys[: self.speller.plan.contexts])]
        voices = [(g.expected, (128 + 48 * g.run) * (g.expected != missed)) for g in self.guides]
        voices.append((missed, 256))
        node = slot = key = 1
        for shift in reversed(range(8)):
            if shift % 4 == 3:
                key, slot = node, 1
            habit = self.speller.habits[self.column % 16, self.shape % 128, node]
            if shift > 3 and not HABIT <= habit.of_one < (1 << 22) - HABIT:
                bit = self.mixer.coder.adaptive(habit)
                node, slot = 2 * node + bit, 2 * slot + bit
                continue
            if key:
                self.mixer.select(contexts, key)
                key = 0
            stands = [byte != NO_BYTE and (256 + byte) >> shift + 1 == node for byte, _ in voices]
            says = [say if byte >> shift & 1 else -say for byte, say in voices]
            bit = self.mixer.decide(
                slot,
                [256, *(say * own for say, own in zip(says, stands, strict=True))],
                self.speller.by_guides[*stands[:4], self.mixer.known(slot) & 0b100110],
                self.speller.by_shape[shift < 4, self.shape % 128],
            )
            habit.learn(bit)
            node, slot = 2 * node + bit, 2 * slot + bit
        return node - 256

    def move_guides(self, byte: int) -> None:
        text, places, match = self.speller.text, self.speller.places, self.guides[MATCH]
        self.bytes.append(byte)
        for k, guide in enumerate(self.guides):
            if guide.expected == byte:
                guide.at, guide.run = guide.at + 1, min(guide.run + 1, LONGEST_RUN)
            elif k == MATCH:
                guide.at, guide.run = guide.at + 1, 0
            elif guide.text is not None and byte:
                guide.realign(self.bytes, k < ABOVE)
        text.append(byte)
        entry = mix(0, self.last(5)) >> 63 - self.speller.plan.line_bits
        seen = places.get(entry, 0)
        if seen != match.at and (same := shared(text, seen, text, LONGEST_RUN)) > match.run:
            match.text, match.at, match.run = text, seen, same
        places[entry] = len(text)

    def move_contexts(self, byte: int) -> None:
        kind = byte_class(byte)
        self.prefix = mix(self.prefix, byte)
        if not kind == self.shape % 256 == LOWER:
            self.shape = (256 * self.shape + kind) % (1 << 64)
        if kind in (LOWER, UPPER, DIGIT):
            self.token = mix(self.token, byte + 32 * (kind == UPPER))
        elif self.token:
            self.token_before, self.token = self.token, 0
