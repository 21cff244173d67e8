import numpy as np
import pytest
from PIL import Image

from tools.papers import huffman, images, pipeline, predictors
from tools.papers.__main__ import main
from tools.papers.configuration import CONTEXTS, Configuration, parse
from tools.papers.contexts import lay_out
from tools.papers.order import arrange
from tools.papers.sources import hmm_source, xor_source


def _noise(*shape, levels=4):
    return np.random.default_rng(0).integers(0, levels, shape, np.uint8) * (255 // (levels - 1))


def _saved(folder, stack):
    np.save(folder / "stack.npy", stack)
    return str(folder / "stack.npy")


@pytest.mark.parametrize(
    ("channels", "configuration"),
    [
        (1, "linear,random,DAB"),
        (3, "linear,random,DABC,single"),
        (3, "linear,random,DABX,triple"),
        (1, "logistic,random,DABC"),
        (3, "logistic,random,DABX,single"),
    ],
)
def test_images_come_back(channels, configuration):
    stack = _noise(6, 5, 7, channels)
    stream = pipeline.encode(stack, parse(configuration), 0)
    assert np.array_equal(pipeline.decode(stream), stack)


@pytest.mark.parametrize("predictor", ["linear", "logistic"])
def test_the_smallest_blank_stack_comes_back(predictor):
    stack = np.zeros((3, 3, 3, 1), np.uint8)
    stream = pipeline.encode(stack, Configuration(predictor, "random", "DABC"), 0)
    assert np.array_equal(pipeline.decode(stream), stack)


@pytest.mark.parametrize("context", CONTEXTS)
def test_wavefronts_give_each_pixel_once_and_after_its_context(context):
    layout = lay_out(9, 4, 5, context)
    known = ~layout.predicted()
    for at in layout.wavefronts():
        assert not known[at].any()
        assert known[at[:, None] - layout.lags].all()
        known[at] = True
    assert known.all()


@pytest.mark.parametrize(("predictor", "levels"), [("linear", 256), ("logistic", 2)])
def test_a_predictor_learns_to_copy(predictor, levels):
    contexts = _noise(200, 3, levels=levels)
    weights = predictors.fit(predictor, contexts, contexts[:, 1:2])
    assert np.array_equal(predictors.Predictor.of(weights).predict(contexts), contexts[:, 1:2])


def test_only_dabx_sees_the_same_pixel_of_the_previous_image():
    stack = _noise(1, 16, 16, 1, levels=256).repeat(40, axis=0)
    dab, dabx = (
        pipeline.round_trip(stack, Configuration("linear", "random", context), 0).huffman
        for context in ("DAB", "DABX")
    )
    assert dabx < dab / 2


def test_huffman_gives_a_common_symbol_one_bit():
    symbols = np.array([7] * 32 + [0] * 8 + [255] * 8, np.uint8)
    coded = huffman.encode(symbols)
    assert len(coded) == 256 + (32 + 2 * 16) // 8
    assert np.array_equal(huffman.decode(coded, len(symbols)), symbols)


def test_the_walk_joins_clusters_of_duplicates_and_keeps_each_together():
    shades = np.random.default_rng(0).permutation(np.repeat(np.uint8([0, 200]), 20))
    order = arrange(np.tile(shades[:, None, None, None], (3, 3, 1)), "knn-mst", 0)
    assert sorted(order) == list(range(40))
    assert len(set(shades[order[:20]])) == 1


def test_pngs_and_arrays_give_the_same_evenly_spaced_images(tmp_path):
    stack = _noise(6, 4, 5, 3)
    _saved(tmp_path, stack)
    assert np.array_equal(images.load(tmp_path, 3), stack[::2])
    for number, image in enumerate(stack):
        Image.fromarray(image).save(tmp_path / f"{number}.png")
    assert np.array_equal(images.load(tmp_path, 3), stack[::2])


def test_sizes_stand_beside_the_papers_and_dsarcs(tmp_path, capsys):
    path = _saved(tmp_path, _noise(5, 28, 28))
    assert main(["predictive", path, "--only", "linear,knn-mst,DABX", "--level", "fast"]) == 0
    *_, ours, dsarc = capsys.readouterr().out.splitlines()
    assert ours.startswith("| linear,knn-mst,DABX,single |")
    assert ours.endswith("| 263.3 |")
    assert dsarc.startswith("| dsarc fast |")


def test_a_wrong_decoding_is_an_error(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(pipeline, "decode", lambda _: np.zeros((4, 4, 4, 1), np.uint8))
    assert main(["predictive", _saved(tmp_path, _noise(4, 4, 4))]) == 1
    assert "did not give the images back" in capsys.readouterr().err


@pytest.mark.parametrize("stack", [np.zeros((4, 4, 4)), _noise(4, 4), _noise(2, 4, 4)])
def test_an_unfit_array_is_named(tmp_path, capsys, stack):
    assert main(["predictive", _saved(tmp_path, stack)]) == 1
    assert "stack.npy" in capsys.readouterr().err


def test_sources_are_written_to_files(tmp_path):
    assert main(["sources", str(tmp_path), "-k", "20", "--count", "500", "--seed", "3"]) == 0
    assert (tmp_path / "xor-20.txt").read_bytes() == xor_source(20, 500, 3)
    assert (tmp_path / "hmm-20.txt").read_bytes() == hmm_source(20, 500, 3)


def test_xor_follows_its_rule_and_hmm_flips_a_tenth_of_it():
    xor, hmm = (np.frombuffer(f(20, 10_000, 0), np.uint8) & 1 for f in (xor_source, hmm_source))
    assert np.array_equal(xor[21:], xor[20:-1] ^ xor[:-21])
    assert np.mean(xor != hmm) == pytest.approx(0.1, abs=0.01)
