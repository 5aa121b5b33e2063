import dataclasses
import itertools

import numpy as np
import pytest
import rustworkx
from helpers import SAMPLES, brickwork, chain, ising, planted, two_local
from matplotlib import pyplot

import plpec
from plpec import Layer, NoiseModel, PlpecError, Result
from plpec.display.positions import positions
from plpec.errors import shortened

CX = Layer([("cx", 0, 1)])
LEARNED = NoiseModel.load(SAMPLES / "noise-model-v1.json")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_plots_show_the_models_numbers():
    (axis,) = LEARNED.plot("rates").axes
    assert [bar.get_height() for bar in axis.patches] == list(LEARNED[CX].rates.values())
    measured = LEARNED.plot("fidelities").axes[0].lines[0].get_ydata()
    assert list(measured) == sorted(
        1 - value for value, _, _ in LEARNED.fidelity_pairs(CX).values()
    )
    titles = sorted(axis.get_title() for axis in LEARNED.plot("decays").axes)
    assert titles == [f"basis {a}{b}" for a in "XYZ" for b in "XYZ"]
    result = Result.load(SAMPLES / "result-v1.json")
    assert list(result.plot().axes[0].lines[0].get_ydata()) == result.values.tolist()


def test_a_tiles_row_is_the_lower_qubits_letter():
    tiles = NoiseModel({CX: {"X0 Z1": 0.01}}).plot().axes[0].collections[0]
    centres = np.array([path.vertices[:4].mean(0) for path in tiles.get_paths()[-9:]])
    (hot,) = centres[tiles.get_array()[-9:] > 0]
    assert hot == pytest.approx(centres.max(0))  # top right


@pytest.mark.parametrize(
    "edges",
    [
        chain(20),
        list(rustworkx.generators.heavy_hex_graph(7).edge_list()),
        [(0, 1), (2, 3), (3, 4), (2, 4)],
    ],
)
def test_qubits_do_not_overlap_on_the_map(edges):
    points = np.array(list(positions(range(np.max(edges) + 1), edges).values()))
    gaps = np.linalg.norm(points[:, None] - points, axis=2) + 9 * np.eye(len(points))
    assert gaps.min() > 0.6  # a qubit is 0.48 wide


def test_what_cannot_be_drawn():
    for model, kind in (
        (LEARNED, "pie"),
        (NoiseModel({}), "map"),
        (NoiseModel({CX: {}}), "decays"),
        (LEARNED, "over-rotations"),
    ):
        with pytest.raises(PlpecError):
            model.plot(kind)


def test_large_things_print_as_short_tables():
    circuit, noise = plpec.as_circuit(ising(60, 2)), planted(brickwork(60, "cx"), 60, 1e-4)
    plan = plpec.plan(circuit, [f"Z{q}" for q in range(60)], noise)
    for thing in (
        circuit,
        noise,
        noise[circuit.layers[0]],
        plan,
        Result.load(SAMPLES / "result-v1.json"),
    ):
        lines = repr(thing).splitlines()
        assert 3 < len(lines) < 32
        assert max(map(len, lines)) < 120
        assert thing._repr_html_().count("<tr>") == len(lines) - (2 if thing is plan else 1)


def labels(axis):
    return [label.get_text() for label in axis.get_xticklabels()]


def test_the_largest_of_many_rates_is_seen_and_named():
    for largest in ("X50 Y51", "X50 Z51", "Y50 X51"):  # neighbours, which share a pixel
        rates = dict.fromkeys(two_local(140), 1e-4) | {largest: 0.01}
        figure = NoiseModel({CX: rates}).plot("rates")
        figure.canvas.draw()
        overview, detail = figure.axes
        (left, y), (right, _) = overview.transData.transform([(0, 0.009), (len(rates), 0.009)])
        row = np.asarray(figure.canvas.buffer_rgba())[-round(y), round(left) : round(right)]
        assert row[:, 2].min() < 128  # orange has little blue, and white has all
        assert (labels(detail)[0], detail.patches[0].get_height()) == (largest, 0.01)


def test_many_fidelities_and_decays_name_the_noisy_qubit():
    layer = brickwork(8)[0]
    backend = plpec.as_backend("local", noise=NoiseModel({layer: {"X5": 0.03}}), edges=chain(8))
    noise = plpec.learn(layer, backend, depths=(0, 1, 8), instances=8, seed=1)
    overview, detail = noise.plot("fidelities").axes
    measured, _, modelled = np.transpose(list(noise.fidelity_pairs(layer).values()))
    assert overview.lines[0].get_xydata() == pytest.approx(1 - np.c_[modelled, measured])
    assert len(labels(detail)) == 20
    assert all("Y5" in label or "Z5" in label for label in labels(detail))
    all_z = next(axis for axis in noise.plot("decays").axes if axis.get_title().endswith("Z" * 8))
    named = [text.get_text() for text in all_z.get_legend().get_texts()]
    assert len(named) == 4
    assert set(named[:3]) == {"Z5", "Z4 Z5", "Z5 Z6"}


def test_the_colour_bars_labels_are_apart():
    figure = NoiseModel({CX: {"X0": 0.01027}}).plot()
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[-1].get_yticklabels()]
    assert len(boxes) > 2
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_over_rotations_are_drawn_by_gate():
    layer = Layer([("rzz", 0, 1, 0.3), ("cz", 2, 3), ("rzz", 4, 5, 0.3)])
    noise = NoiseModel({CX: {}, layer: {}}, over_rotations={layer: {(4, 5): -0.03, (0, 1): 0.01}})
    (axis,) = noise.plot("over-rotations").axes
    heights = [bar.get_height() for bar in axis.patches]
    assert dict(zip(labels(axis), heights, strict=True)) == {"rzz 0 1": 0.01, "rzz 4 5": -0.03}


def test_a_plot_says_that_it_leaves_layers_out():
    noise = NoiseModel({Layer([("cz", 0, k)]): {"X0": 0.01} for k in range(1, 8)})
    assert noise.plot("rates").get_suptitle() == "The first 6 of 7 layers"


@pytest.mark.parametrize("width", [20, 36, 60])
def test_a_shortened_name_keeps_whole_words_from_both_ends(width):
    words = [f"Z{qubit}" for qubit in range(127)]
    short = shortened(" ".join(words), width)
    start, end = (part.split() for part in short.split("…"))
    assert len(short) <= width
    assert (start, end) == (words[: len(start)], words[-len(end) :])
    assert len(shortened("Z" * 127, width)) == width
    assert shortened("Z" * width, width) == "Z" * width


def test_a_long_name_is_shortened_wherever_it_is_shown():
    long = " + ".join(f"0.123456789 {term}" for term in two_local(6))
    noise = NoiseModel({CX: {"X0": 0.01}}, readout={f"X{q}": 0.05 for q in range(6)})
    job = "CX 0 1\nI 2 3 4 5\n", ["Z0", long]
    backend = plpec.as_backend("local", noise=noise)
    rough = plpec.learn(job[0], backend, depths=(0, 1, 2), instances=4, shots=16, seed=1)
    with pytest.warns(plpec.PlpecWarning, match=r"observables\[1\] \(0.123456789 X0 .* … "):
        result = plpec.mitigate(*job, backend, noise=rough, precision=0.01, seed=1)
    assert result.observables[1] == long
    as_released = dataclasses.replace(result, warnings=(f"The error of {long} is 0.1.",))
    for thing in (result, as_released, plpec.plan(*job, noise)):
        assert max(map(len, repr(thing).splitlines())) < 250
        assert len(thing._repr_html_()) < len(long)
    assert max(map(len, labels(result.plot().axes[0]))) <= 36
