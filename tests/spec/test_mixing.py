import numpy as np

from spec.reference.mixing import share, stretch


def float_bits(values):
    return values.astype(np.float32).view(np.int32)


def test_stretch_is_that_of_float_bits():
    slow = np.arange(-32768, 32768)
    expected = (float_bits(32769 + slow) - float_bits(32769 - slow)) >> 15
    assert [*map(stretch, slow.tolist())] == expected.tolist()


def test_share_is_that_of_float_bits():
    inverse = (0x7F000000 - float_bits(2 * np.arange(256) + 3) + (16 << 23)).view(np.float32)
    assert [*map(share, range(256))] == inverse.astype(int).tolist()
