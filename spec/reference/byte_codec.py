"""The codec for text and other bytes: see bytes.md."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsarc.format import schemas
from dsarc.format.limits import MAX_CODE_DEPTH, MAX_LAG, MAX_MIXED
from spec.reference.columns import column, parse, require, string
from spec.reference.mixing import MAX_LOGIT, Chance, Coder, Mixer, Slot, clamp, mix, squash, stretch

PAGE, INPUTS, GATES, CHECKS, LONG_MATCH = 32768, 56, 7, 8, 32


def decode(data: bytes, size: int) -> bytes:
    require(size <= MAX_MIXED, "a block is over the limit")
    body = parse(schemas.BytesBody, data)
    sizes = [min(PAGE, size - at) for at in range(0, size, PAGE)]
    pages = [*zip(column(body.skips, len(sizes)), sizes, strict=True)]
    require(all(skip in (0, 1) for skip, _ in pages), "a page is neither coded nor skipped")
    skipped = sum(skip * own for skip, own in pages)
    require(body.skipped.size == skipped, "the skipped pages have the wrong length")
    require(max(body.stride, body.far_tap) <= MAX_LAG, "a lag is over the limit")
    require(0 < body.near_tap < body.far_tap or body.near_tap == body.far_tap == 0, "bad taps")
    require(body.flip <= 1, "a flip is not a bit")
    rests, block = [Decoder(body, size - skipped).read(), string(body.skipped)], b""
    for skip, own in pages:
        block, rests[skip] = block + rests[skip][:own], rests[skip][own:]
    return block


class Alphabet:
    def __init__(self, depths: list[int]) -> None:
        require(all(0 <= depth <= MAX_CODE_DEPTH for depth in depths), "a code is over the limit")
        used = [byte for byte in range(256) if depths[byte]]
        filled = sum(1 << MAX_CODE_DEPTH - depths[byte] for byte in used)
        require(filled == 1 << MAX_CODE_DEPTH, "the code is not complete")
        self.ranks = {byte: rank for rank, byte in enumerate(used)}
        self.width = next(width for width in (1, 2, 4, 8) if len(used) <= 1 << width)
        self.codes, self.nodes, code = dict[int, int](), {1: 0}, 2
        for depth in range(1, MAX_CODE_DEPTH + 1):
            for byte in (byte for byte in used if depths[byte] == depth):
                self.codes[byte] = code
                for up in range(depth - 1, 0, -1):
                    self.nodes.setdefault(code >> up, len(self.nodes))
                code += 1
            code *= 2
        self.bytes = {code: byte for byte, code in self.codes.items()}


@dataclass
class Match:
    start: int = 0
    run: int = 0
    misses: int = 0
    places: dict[int, int] = field(default_factory=dict)

    @property
    def run_class(self) -> int:
        return self.run if self.run < 16 else min(11 + self.run.bit_length(), 23)

    def guess(self, data: bytearray) -> int:
        return data[self.start] if self.start else 0

    def follow(self, data: bytearray, place: int) -> None:
        if self.start:
            missed = data[self.start] != data[-1]
            self.start, self.run = self.start + 1, 0 if missed else self.run + 1
            self.misses = (self.misses << 1 | missed) & 0xFFFF
        offer, common = self.places.get(place, 0), 0
        self.places[place] = len(data)
        while common < min(offer, LONG_MATCH) and data[offer - 1 - common] == data[-1 - common]:
            common += 1
        if common > self.run:
            self.start, self.run, self.misses = offer, common, 0


class Past:
    def __init__(self, alphabet: Alphabet, stride: int, size: int) -> None:
        self.alphabet, self.stride = alphabet, stride
        self.place_bits = min(size.bit_length() + 1, 23)
        self.data, self.matches = bytearray(), (Match(), Match())
        self.history = self.shape = self.line = self.line_above = 0
        self.word = self.word1 = self.word2 = self.letters = 0

    def back(self, lag: int) -> int:
        return self.data[-lag] if 0 < lag <= len(self.data) else 0

    def last(self, bits: int) -> int:
        return self.history % (1 << bits)

    def append(self, byte: int) -> None:
        self.data.append(byte)
        self.history = (self.history << self.alphabet.width | self.alphabet.ranks[byte]) % (1 << 96)
        self.follow_text(byte)
        keys = mix(0, self.last(32)), mix(1, self.last(64), self.history >> 64)
        for match, key in zip(self.matches, keys, strict=True):
            match.follow(self.data, key >> 64 - self.place_bits)

    def follow_text(self, byte: int) -> None:
        text = bytes([byte])
        if is_letter := text.isalpha() or byte >= 128:
            self.word, self.letters = mix(self.word, text.lower()[0]), self.letters + 1
        elif self.letters:
            self.word2, self.word1, self.word, self.letters = self.word1, self.word, 0, 0
        kind = b"A" if text.isupper() else b"a" if is_letter else b"0" if text.isdigit() else text
        if kind[0] != self.shape % 256:
            self.shape = (self.shape << 8 | kind[0]) % (1 << 32)
        if text == b"\n":
            self.line_above, self.line = self.line, len(self.data)

    def contexts(self) -> list[int]:
        at, before, word = len(self.data), self.back(1), self.word
        values = [self.last(bits) for bits in (8, 16, 24, 32, 40, 48, 64, 0)]
        if self.alphabet.width < 8:
            values += [self.last(bits) for bits in (4, 6, 12, 18, 22, 28)]
        else:
            values += [mix(word, before), mix(word, before, self.word1), mix(word, self.word2)]
            values += [mix(word, self.word1, self.word2), mix(self.shape, word)]
            values.append(self.last(24) - self.last(8))
        if lag := self.stride:
            values[7] = self.back(lag) << 16 | self.back(2 * lag) << 8 | before
            values.append((at % lag) << 16 | self.back(lag) << 8)
        else:
            above = self.back(self.line - self.line_above)
            values.append((at - self.line) << 16 | above << 8 | before)
        short, long = (match.guess(self.data) for match in self.matches)
        values.append(long << 16 | short << 8 | before)
        return [mix(k, 0, value) for k, value in enumerate(values)]


class Neuron:
    def __init__(self, count: int, weight: int) -> None:
        self.weights, self.lessons = np.full(count, weight, np.int32), 0

    def logit(self, inputs: NDArray[np.int32]) -> int:
        return clamp(int(np.vdot(self.weights >> 4, inputs)) >> 12, -MAX_LOGIT, MAX_LOGIT)

    def correct(self, inputs: NDArray[np.int32], logit: int, bit: bool, rate: int) -> None:
        error = 65536 * bit - squash(logit)
        if abs(error) >= 16:
            self.weights += (inputs * (error * rate >> 8) + 32768) >> 16
            self.lessons += 1


class Net:
    def __init__(self, coder: Coder, rate: int) -> None:
        self.coder, self.rate = coder, rate
        self.hidden = defaultdict[tuple[int, int], Neuron](lambda: Neuron(INPUTS, 3000))
        self.outputs = defaultdict[int, Neuron](lambda: Neuron(GATES, 9362))

    def decide(self, given: list[int], gates: list[int], node: int) -> bool:
        inputs, neurons = np.array(given, np.int32), [self.hidden[own] for own in enumerate(gates)]
        logits = np.array([neuron.logit(inputs) for neuron in neurons], np.int32)
        logit = self.outputs[node].logit(logits)
        bit = self.coder.bit(squash(logit) << 6)
        self.outputs[node].correct(logits, logit, bit, 50)
        for neuron, own in zip(neurons, logits.tolist(), strict=True):
            early = 1500 >> (min(neuron.lessons, 1 << 24) >> 6).bit_length() // 2
            neuron.correct(inputs, own, bit, self.rate + early)
        return bit


class Decoder:
    def __init__(self, body: Any, size: int) -> None:
        self.body, self.size, self.alphabet = body, size, Alphabet(column(body.depths, 256))
        self.past, self.net = (
            Past(self.alphabet, body.stride, size),
            Net(Coder(body.stream), body.rate),
        )
        self.mixer = Mixer(clamp(size.bit_length() + 2, 16, 23), self.net.coder)
        self.chances = defaultdict[tuple[object, ...], Chance](Chance)
        self.heard: list[Chance] = []
        """The adaptive chances that the present decision has read."""

    def read(self) -> bytes:
        plain, cleaned = list[int](), list[int]()
        for _ in range(self.size):
            code, votes = self.path(self.votes(cleaned)), self.votes(plain)
            plain.append(code >> code.bit_length() - 2 & 1)
            cleaned.append(votes > 0 if abs(votes) > 1 else plain[-1])
            self.past.append(self.alphabet.bytes[code])
        return bytes(self.past.data)

    def votes(self, bits: list[int]) -> int:
        near, far, flip = self.body.near_tap, self.body.far_tap, self.body.flip
        checks = [k for k in range(CHECKS) if 0 < far << k <= len(bits)]
        return sum(1 if bits[-near << k] ^ bits[-far << k] ^ flip else -1 for k in checks)

    def path(self, tally: int) -> int:
        contexts, path, slot = self.past.contexts(), 1, 1
        while path not in self.alphabet.bytes:
            if path.bit_length() % 4 == 1:
                self.mixer.select(contexts, path)
                slot = 1
            bit = self.decide(path, slot, tally)
            path, slot = 2 * path + bit, 2 * slot + bit
        return path

    def decide(self, path: int, slot: int, tally: int) -> bool:
        past, node, depth = self.past, self.alphabet.nodes[path], path.bit_length() - 1
        slots, self.heard = [line.slots[slot] for line in self.mixer.selected], []
        expected = [self.expected(match, path) for match in past.matches]
        inputs = [value for k, own in enumerate(slots) for value in self.slot_inputs(k, own)]
        for k, (match, own) in enumerate(zip(past.matches, expected, strict=True)):
            misses = min(match.misses.bit_count(), 7)
            centred = self.hear("match", k, match.run_class, misses, own) if own else 0
            inputs += [stretch(centred), centred >> 6]
        inputs.append(stretch(self.hear("tally", tally)) if tally and not depth else 0)
        inputs += [stretch(self.hear("pair", past.back(1), node)), 256, 0]
        known = self.mixer.known(slot)
        gates = [
            17 if depth else 8 + tally,
            node,
            past.last(8),
            9 * past.matches[1].run_class + 3 * expected[1] + expected[0],
            32 * (known & 127).bit_count() + 4 * min(depth, 7) + expected[0],
            known >> 8,
            64 * min(past.letters, 3) + (past.shape >> 8) % 64,
        ]
        bit = self.net.decide(inputs, gates, node)
        for line, old in zip(self.mixer.selected, slots, strict=True):
            line.slots[slot] = old.after(bit)
        for chance in self.heard:
            chance.learn(bit)
        return bit

    def expected(self, match: Match, path: int) -> int:
        code = self.alphabet.codes[match.guess(self.past.data)] if match.start else 0
        below = code.bit_length() - path.bit_length() - 1
        return 1 + (code >> below & 1) if below >= 0 and code >> below + 1 == path else 0

    def slot_inputs(self, k: int, slot: Slot) -> list[int]:
        slow, fast, mixed, seen = slot
        age = seen if seen < 4 else 4 + (seen >= 6) + (seen >= 12) + (seen >= 40)
        centred = self.hear("summary", k, age, fast, mixed) * (seen > 0)
        return [stretch(slow) * mixed, stretch(centred), centred >> 6]

    def hear(self, *name: object) -> int:
        self.heard.append(self.chances[name])
        return (self.heard[-1].of_one >> 6) - 32768
