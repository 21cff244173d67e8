"""The choices that the predictive pipeline offers."""

from dataclasses import astuple, dataclass
from itertools import product

PREDICTORS = ("linear", "logistic")
ORDERS = ("random", "knn-mst")
CONTEXTS = ("DAB", "DABC", "DABX")
MODES = ("single", "triple")


@dataclass(frozen=True, slots=True)
class Configuration:
    predictor: str
    order: str
    context: str
    """The pixels taken from each previous image. The current image always gives DAB."""
    mode: str = "single"
    """One predictor sees and gives all channels, or each channel has its own and sees no other."""

    def __str__(self) -> str:
        return ",".join(astuple(self))


def parse(text: str) -> Configuration:
    """Reads what `str` writes. The mode may be left out."""
    words = text.split(",")
    if len(words) not in (3, 4):
        raise ValueError(f"{text!r} is not PREDICTOR,ORDER,CONTEXT[,MODE]")
    for word, choices in zip(words, (PREDICTORS, ORDERS, CONTEXTS, MODES), strict=False):
        if word not in choices:
            raise ValueError(f"{word!r} is not one of {', '.join(choices)}")
    return Configuration(*words)


def every_configuration(channels: int) -> list[Configuration]:
    modes = MODES if channels > 1 else MODES[:1]
    return [Configuration(*words) for words in product(PREDICTORS, ORDERS, CONTEXTS, modes)]
