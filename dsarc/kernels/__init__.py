"""The C hot loops. All release the GIL, and every variant of one gives the same bytes."""

import os

from dsarc.kernels._native import (
    KernelError,
    deflate_analyse,
    deflate_confirm,
    deflate_rebuild,
    galois_multiply,
    join_trees,
    jpeg_decode,
    jpeg_encode,
    jpeg_sample,
    png_filter,
    png_unfilter,
    raster_decode,
    raster_encode,
    raster_load,
    raster_sample,
    raster_store,
    raster_train,
    scan_read,
    scan_write,
    select_variant,
    variants,
)

__all__ = [
    "KernelError",
    "chosen_variant",
    "deflate_analyse",
    "deflate_confirm",
    "deflate_rebuild",
    "galois_multiply",
    "join_trees",
    "jpeg_decode",
    "jpeg_encode",
    "jpeg_sample",
    "png_filter",
    "png_unfilter",
    "raster_decode",
    "raster_encode",
    "raster_load",
    "raster_sample",
    "raster_store",
    "raster_train",
    "scan_read",
    "scan_write",
    "select_variant",
    "variants",
]


def chosen_variant() -> str:
    """The variant that `DSARC_SIMD` names if this CPU has it, or else the CPU's fastest."""
    wanted = os.environ.get("DSARC_SIMD", "").lower()
    return wanted if wanted in variants() else variants()[-1]


select_variant(chosen_variant())
