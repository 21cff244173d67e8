from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsarc import kernels
from dsarc.codecs import bytes as bytes_codec
from dsarc.format.bytes import PAGE, parse_body
from dsarc.format.limits import MAX_CODE_DEPTH
from dsarc.train import bootstrap
from tools.golden.sequences import coded, prose, records
from tools.papers.sources import hmm_source, xor_source


def decoded(body, size):
    return bytes_codec.decode(parse_body(body, size), size)


@pytest.mark.parametrize(
    "data",
    [prose(3000), records(600), hmm_source(9, 1000, 0), Random(0).randbytes(2000), b"ab"],
    ids=["prose", "records", "parity", "noise", "tiny"],
)
def test_bytes_come_back_alike_in_every_variant(data, select_variant):
    bodies = set()
    for variant in kernels.variants():
        select_variant(variant)
        bodies.add(body := coded(data))
        assert decoded(body, len(data)) == data
    assert len(bodies) == 1


@given(st.binary(max_size=40), st.integers(1, 3))
def test_short_bytes_come_back_though_their_matches_collide(part, times):
    data = b"\0\xff" + part * times
    assert decoded(coded(data), len(data)) == data


@pytest.mark.parametrize("skips", [[1, 0, 1], [1, 1, 0]])
def test_skipped_pages_come_back_in_their_places(skips):
    data = prose(2 * PAGE + 50)
    assert decoded(coded(data, skips), len(data)) == data


def test_a_byte_without_a_code_is_refused():
    with pytest.raises(ValueError):
        kernels.bytes_encode(b"abc", bootstrap.fit(b"ab"), int)


def test_codes_of_very_rare_bytes_stay_within_the_limit():
    counts = [1, 1]
    while len(counts) < MAX_CODE_DEPTH + 3:
        counts.append(counts[-1] + counts[-2])
    model = bootstrap.fit(b"".join(bytes([byte]) * count for byte, count in enumerate(counts)))
    data = bytes(range(len(counts)))
    assert (
        kernels.bytes_decode(kernels.bytes_encode(data, model, int), model, len(data), int) == data
    )


def test_the_length_of_records_is_found():
    assert bootstrap.fit(records(500)).stride == 6
    assert bootstrap.fit(prose(3000)).stride == 0


@pytest.mark.parametrize("k", [20, 70])
def test_xor_source_costs_next_to_nothing(k):
    data = xor_source(k, 20_000, k)
    assert all(data[n + 1] & 1 == data[n] ^ data[n - k] for n in range(k, 999))
    assert len(coded(data)) < 100


def test_hmm_source_costs_little_more_than_its_noise():
    data = hmm_source(30, 100_000, 0)
    assert 0.46 < 8 * len(coded(data)) / len(data) < 0.49
