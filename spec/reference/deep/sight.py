"""A sample's surroundings, its guesses and its features: see deep.md."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from spec.reference.deep.fits import Fit
from spec.reference.mixing import clamp, log, rough_log

_PLACES = """
0-1 1+0 1-1 1+1 0-2 2+0 1-2 1+2 2-1 2+1 2-2 2+2 0-3 3+0 1-3 1+3 3-1 3+1 2-3 2+3
3-2 3+2 0-4 4+0 1-4 1+4 4-1 4+1 3-3 3+3 2-4 2+4 4-2 4+2 0-5 5+0 3-4 3+4 4-3 4+3
"""
PLACES = [(int(place[0]), int(place[1:])) for place in _PLACES.split()]
ERROR_WEIGHTS = 6, 6, 4, 4, 3, 3, 1, 1, 1, 1, 0, 0, 1, 1
BLENDED, WIDE, NARROW, BROAD = range(4)


class Cell(NamedTuple):
    value: int
    errors: Sequence[int] = (0, 0, 0, 0)


@dataclass
class Plane:
    height: int
    width: int
    cells: list[Cell] = field(default_factory=list)
    start: Cell | None = None
    """What lies left of the top row, while that is decoded."""

    def at(self, y: int, x: int) -> Cell:
        y = clamp(y, 0, self.height - 1)
        if x >= 0:
            return self.cells[y * self.width + min(x, self.width - 1)]
        return self.start or self.cells[max(y - 1, 0) * self.width]

    def behind(self, y: int, x: int) -> list[Cell]:
        return [self.at(0, x - 1) if up and not y else self.at(y - up, x + on) for up, on in PLACES]


class Guide:
    def __init__(self, plane: Plane, y: int, x: int) -> None:
        self.here, self.behind = plane.at(y, x), plane.behind(y, x)
        self.ahead = [plane.at(y + up, x - on) for up, on in PLACES[:12]]
        self.before = [cell.value - self.here.value for cell in self.behind[:12]]
        self.after = [cell.value - self.here.value for cell in self.ahead]


class Fits:
    """All of one plane's."""

    def __init__(self) -> None:
        self.broad: dict[tuple[int, int], Fit] = {}
        self.wide, self.narrow = Fit(24), Fit(8)
        self.wide_columns = defaultdict[int, Fit](lambda: Fit(24))
        self.narrow_columns = defaultdict[int, Fit](lambda: Fit(8))


def nearby(cells: Sequence[Cell], which: int) -> int:
    return sum(w * abs(c.errors[which]) for w, c in zip(ERROR_WEIGHTS, cells, strict=False)) >> 5


class Sight:
    def __init__(self, c: int, plane: Plane, guides: Sequence[Plane], y: int, x: int) -> None:
        self.c, self.plane, self.y, self.x = c, plane, y, x
        self.right, self.number = plane.width - 1 - x, y * plane.width + x
        self.across, self.down = 512 * x // plane.width - 256, 512 * y // plane.height - 256
        self.cells = plane.behind(y, x)
        self.own = [cell.value for cell in self.cells]
        self.guides = [Guide(guide, y, x) for guide in guides]
        self.centred = [*(guide.here.value for guide in self.guides), 0, 0, 0][:3]
        self.base = self.own[0] + self.own[1] >> 1

    def guess(self, fits: Fits, top: int) -> None:
        self._read_taps()
        x, y, base = self.x, self.y, 16 * self.base
        zone = [y == 0, x == 0, self.right == 0, y == 1, x == 1, True].index(True)
        self.broad_fit = fits.broad.setdefault((len(self.guides), zone), Fit(len(self.broad)))
        fits.wide.slide(fits.wide_columns[x + 4], fits.wide_columns[x], 2)
        fits.narrow.slide(fits.narrow_columns[x + 1], fits.narrow_columns[x], 1)
        fits.wide.improve(4000)
        fits.narrow.improve(3400)
        broad = clamp(base + self.broad_fit.apply(self.broad), 0, 16 * top)
        wide = clamp(base + fits.wide.apply(self.wide), 0, 16 * top)
        narrow = clamp(base + fits.narrow.apply(self.narrow), 0, 16 * top)
        self.misses = [nearby(self.cells, which) + 2 for which in (WIDE, NARROW, BROAD)]
        a, b, c = ((64 * min(self.misses) // miss) ** 4 for miss in self.misses)
        self.centres = [
            (2 * a * wide + b * narrow + c * broad) // (2 * a + b + c),
            wide,
            narrow,
            broad,
        ]
        self.scale = nearby(self.cells, BLENDED) + abs(wide - narrow) // 4 + 3

    def learn(self, fits: Fits, value: int) -> Cell:
        gain = (1 << 18) // (self.activity // 4 + 3 * self.scale + 100)
        self.broad_fit.observe_broadly(self.broad, value - self.base, gain)
        gain = (1 << 19) // (self.activity // 2 + 2 * self.scale + 100)
        errors, x = [16 * value - centre for centre in self.centres], self.x
        fits.wide.observe(fits.wide_columns[x], self.wide, value - self.base, gain, 3)
        fits.narrow.observe(fits.narrow_columns[x], self.narrow, value - self.base, gain, 1)
        return Cell(value, errors)

    def features(self, top: int, count: int) -> list[int]:
        n, mean, scale, level = self.own, self.centres[BLENDED], self.scale, log(self.scale)
        errors = [cell.errors[BLENDED] for cell in self.cells]
        distances = [*(16 * value - mean for value in n), *errors[:6]]
        distances += [centre - mean for centre in self.centres[1:]]
        distances += [miss - self.misses[2] for miss in self.misses[:2]]
        others = [256, level - 1280, log(self.activity + 1) - level]
        others += [log(sum(map(abs, errors[10:])) // 32 + 4) - level]
        others += [512 * mean // (16 * top + 1) - 256, self.across, self.down]
        others += [512 * scale // (scale + mean), 512 * scale // (scale + 16 * top - mean)]
        others += [256 * (n[0] == n[2]), 256 * (n[1] == n[2])]
        others += [512 >> self.x if self.x < 3 else 0 if self.right else -256]
        others += [512 >> self.y if self.y < 3 else 0]
        guided = []
        for g in self.guides:
            guided += [16 * (n[i] - g.before[i]) - mean for i in range(12)]
            guided += [16 * after for after in g.after]
            error = g.here.errors[BLENDED]
            guided += [16 * g.here.value - mean, error, abs(error), nearby(g.behind, BLENDED)]
            guided += [cell.errors[BLENDED] for cell in (*g.behind[:2], *g.ahead[:2])]
        found = [*map(self._shrunk, distances), *others, *map(self._shrunk, guided)]
        return found + [0] * (count - len(found))

    def _shrunk(self, distance: int) -> int:
        size = (
            3 * (rough_log(abs(distance) + self.scale + 1) - rough_log(self.scale + 1) >> 16) >> 1
        )
        return -size if distance < 0 else size

    def _read_taps(self) -> None:
        own, guides = [value - self.base for value in self.own], self.guides
        lent = [*guides[0].before[:6], *guides[0].after[:2]] if guides else []
        lent += [tap for guide in guides[1:] for tap in guide.before[:4]]
        self.wide = own[: 24 - len(lent)] + lent[::-1]
        self.narrow = own[:4] + (guides[0].before[:4] if guides else own[4:8])
        self.broad = own[: 40 if len(guides) % 2 else 32]
        self.broad += [tap for guide in guides for tap in guide.before + guide.after]
        self.activity = sum(map(abs, self.wide))
