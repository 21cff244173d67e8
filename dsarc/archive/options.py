"""What a caller can choose, and how it hears of progress and trouble."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from dsarc.format.model_file import Trained

Level = Literal["fast", "default", "best"]


@dataclass(frozen=True, slots=True, kw_only=True)
class PackOptions:
    level: Level = "default"
    pixels: bool = False
    unordered: bool = False
    reorder: bool = True
    metadata: bool = True
    verify: bool = True
    parity: int | None = None
    """Percent. None keeps up what the archive has."""
    threads: int | None = None
    scheduler: str | None = None
    """The address of a Dask scheduler, whose workers then do the work."""
    exclude: tuple[str, ...] = ()
    exclude_caches: bool = False
    dereference: bool = False
    one_file_system: bool = False
    into: str = ""
    """The folder of the archive that all is stored under."""
    models: "tuple[Trained, ...]" = ()
    """From a model file. Nothing is fitted to content that one of them is for."""

    def trained(self, channels: int) -> "Trained | None":
        """The model for 8-bit images of so many channels, or with 0 for JPEGs."""
        return next((entry for entry in self.models if entry.channels == channels), None)

    def is_quick(self, channels: int) -> bool:
        """Whether 8-bit images of so many channels go without a net."""
        return self.level == "fast" and not self.trained(channels)


class Reporter:
    """Keeps what an operation has to say. A subclass may also show it."""

    def __init__(self) -> None:
        self.skips: list[str] = []
        """A message for each file that was left out, or that changed while it was read."""

    @property
    def skipped(self) -> int:
        return len(self.skips)

    def begin(self, total_bytes: int | None) -> None:
        """Work on that many bytes starts."""

    def advance(self, done_bytes: float) -> None:
        """That many more are done."""

    def foresee(self, done_bytes: float) -> None:
        """That many are done in some thread, and a later `advance` will count them again."""

    def note(self, message: str) -> None:
        """Something the user should know, which is no failure."""

    def problem(self, message: str) -> None:
        """One of the failures that the operation's outcome sums up."""

    def skip(self, message: str) -> None:
        self.skips.append(message)
        self.problem(message)
