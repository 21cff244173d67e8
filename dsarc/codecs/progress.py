"""Lets a codec that takes minutes over one block say how far it is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[float], None]
"""Hears that one more share of a pass over a block is done."""

_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def heard_by(listener: Listener | None) -> Iterator[None]:
    """Holds for this thread's codecs."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def counter(total: int) -> Callable[[int], None]:
    """What a kernel calls now and then, in a pass over `total` units. It also lets signals in."""
    listener = _LISTENER.get()
    return lambda units: listener(units / total) if listener else None
