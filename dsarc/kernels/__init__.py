"""The C hot loops. All release the GIL, and every variant of one gives the same bytes."""

import os

from dsarc.kernels._native import *  # noqa: F403 (its stub is the list)
from dsarc.kernels._native import select_variant as select_variant
from dsarc.kernels._native import variants as variants


def chosen_variant() -> str:
    """The variant that `DSARC_SIMD` names if this CPU has it, or else the CPU's fastest."""
    wanted = os.environ.get("DSARC_SIMD", "").lower()
    return wanted if wanted in variants() else variants()[-1]


select_variant(chosen_variant())
