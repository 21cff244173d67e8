"""Tables 2 and 3 of Barowsky, Mariona and Calmon (ICASSP 2021)."""

from collections.abc import Mapping
from dataclasses import dataclass

from tools.papers.configuration import Configuration
from tools.papers.pipeline import Sizes


@dataclass(frozen=True, slots=True)
class Published:
    name: str
    count: int
    shape: tuple[int, int, int]
    sizes: Mapping[Configuration, Sizes]


MNIST = Published(
    "MNIST",
    60_000,
    (28, 28, 1),
    {
        Configuration("linear", "random", "DAB"): Sizes(21_430_000, 18_660_000),
        Configuration("linear", "knn-mst", "DABX"): Sizes(18_130_000, 15_800_000),
        Configuration("logistic", "knn-mst", "DABC"): Sizes(13_560_000, 10_720_000),
    },
)
CIFAR = Published(
    "CIFAR-10",
    50_000,
    (32, 32, 3),
    {
        Configuration("linear", "random", "DAB"): Sizes(112_410_000, 104_560_000),
        Configuration("linear", "knn-mst", "DABX"): Sizes(112_470_000, 104_390_000),
        Configuration("linear", "knn-mst", "DAB", "triple"): Sizes(112_440_000, 110_550_000),
    },
)


def table_for(channels: int) -> Published:
    return MNIST if channels == 1 else CIFAR
