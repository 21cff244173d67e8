from random import Random

import pytest

from dsarc import kernels
from dsarc.cells import Column, Words, series
from spec.reference import FormatError, forms


def by_product(form, value):
    try:
        column = Column(series([0]), Words.of([form]), series([value]))
        return kernels.table_print(column, series([0]), 4096)[0]
    except kernels.KernelError:
        return None


def by_reference(form, value):
    try:
        return forms.printed(form, value)
    except FormatError:
        return None


@pytest.mark.parametrize(
    ("letter", "limits"),
    [(b"n", (16, 256, 2, 5, 5, 4, 22, 21)), (b"t", (13, 11, 11)), (b"b", (10, 16, 21))],
)
def test_product_and_reference_print_and_refuse_alike(letter, limits):
    random = Random(0)
    for _ in range(5000):
        fields = (random.randrange(256 if random.random() < 0.05 else most) for most in limits)
        form = b"<\x01" + letter + bytes(fields) + b">"
        value = random.choice((1, -1)) * random.getrandbits(random.randrange(64))
        assert by_product(form, value) == by_reference(form, value), (form, value)


@pytest.mark.parametrize("form", [b"\x01", b"\x01x123", b"\x01t12", b"\x01c\0\0"])
def test_malformed_directive_is_refused(form):
    assert by_product(form, 1) is by_reference(form, 1) is None
