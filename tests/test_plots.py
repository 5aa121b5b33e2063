import numpy as np
import pytest
import rustworkx
from helpers import SAMPLES, brickwork, chain, ising, planted
from matplotlib import pyplot

import plpec
from plpec import Layer, NoiseModel, PlpecError, Result
from plpec.display.positions import positions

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
