"""What a plane's predictor looks at, and how large a net its pixels can pay for."""

from dataclasses import dataclass

from dsarc.codecs.arena import channel_order
from dsarc.format.raster import CLASSES, NO_TAP, REFERENCE, Plane, Tap


@dataclass(frozen=True, slots=True)
class Effort:
    hidden: tuple[int, ...]
    """The widest net that may be used."""
    passes: float
    """Training samples for each pixel that reaches the net."""
    fewest_samples: int
    most_samples: int
    wide_view: bool


_NEAR = ((0, -4), (-1, -3), (-1, 1), (-2, -2))
_FAR = ((-2, 1), (-3, -1))
_AROUND = ((0, -2), (-1, -1), (1, -1))
_FURTHER = ((-2, -1), (2, -1))

# A weight costs most of a byte. These are the nets that pay, by pixels in the plane.
_NETS: tuple[tuple[int, tuple[int, ...]], ...] = (
    (3_000_000, (128, 64)),
    (800_000, (64, 32)),
    (150_000, (32, 16)),
    (15_000, (16,)),
    (0, ()),
)


def hidden_widths(pixels: int, effort: Effort) -> tuple[int, ...]:
    paying = next(widths for least, widths in _NETS if pixels >= least)
    return tuple(map(min, paying, effort.hidden))


def blank_plane(channels: int, number: int, references: bool, wide_view: bool) -> Plane:
    """A plane's taps and inputs, with no weights yet."""
    taps: list[Tap] = []
    inputs: list[tuple[int, int]] = []

    def tap(source: int, place: tuple[int, int]) -> int:
        if (source, *place) not in taps:
            taps.append((source, *place))
        return taps.index((source, *place))

    alpha = number == channels - 1 and channels in (2, 4)
    guides = [0] if alpha else range(number)
    coloured = number > 0 and not alpha
    for place in _NEAR + (_FAR if wide_view and not coloured else ()):
        # Colours move together, so their differences are small and survive the squashing.
        inputs.append((tap(number, place), tap(0, place) if coloured else NO_TAP))
    for guide in guides:
        for place in _AROUND:
            inputs.append((tap(guide, place), tap(0, place) if guide else NO_TAP))
    if references:
        for place in _AROUND + (_FURTHER if wide_view and not coloured else ()):
            inputs.append((tap(REFERENCE + number, place), NO_TAP))
        for place in _NEAR[:2]:
            inputs.append((tap(number, place), tap(REFERENCE + number, place)))
        if coloured:
            tap(REFERENCE, _AROUND[0])
    linear = (0,) * (CLASSES * 4 * len(taps))
    return Plane(channel_order(channels)[number], tuple(taps), tuple(inputs), linear)
