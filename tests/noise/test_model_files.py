"""Saved and typed noise models: nothing in them is lost or ignored."""

import json
from dataclasses import replace

import pytest
from helpers import SAMPLES

import plpec
from plpec import Layer, NoiseModel, PlpecError, PlpecWarning, Result


def test_named_qubits_make_a_file_version_2(tmp_path):
    noise = NoiseModel.load(SAMPLES / "noise-model-v2.json")
    result = replace(Result.load(SAMPLES / "result-v1.json"), noise=noise)
    noise.save(tmp_path / "noise.json")
    result.save(tmp_path / "result.json")
    for name in ("noise.json", "result.json"):
        assert json.loads((tmp_path / name).read_text())["version"] == 2
    for again in (
        NoiseModel.load(tmp_path / "noise.json"),
        Result.load(tmp_path / "result.json").noise,
    ):
        assert again._provenance.names == {"q(4, 1)": 0, "q(4, 2)": 1}


def test_other_files_stay_version_1_byte_for_byte(tmp_path):
    for kind, name in ((NoiseModel, "noise-model-v1.json"), (Result, "result-v1.json")):
        kind.load(SAMPLES / name).save(tmp_path / name)
        assert (tmp_path / name).read_bytes() == (SAMPLES / name).read_bytes()


def typed(tmp_path, old, new):
    text = (SAMPLES / "typed-model.json").read_text()
    assert old in text
    (tmp_path / "m.json").write_text(text.replace(old, new))
    return NoiseModel.load(tmp_path / "m.json")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"readout"', '"Readout"', 'mean "readout"'),
        ('"readout"', '"prep"', 'mean "preparation"'),
        ('"readout"', '"spam"', 'unknown key "spam"'),
        ('"gates"', '"side": "after", "gates"', 'layer 1 has a "side"'),
        ('"gates"', '"qubits": [2, 3], "gates"', 'layer 1 has the unknown key "qubits"'),
        ('"side"', '"units": "percent", "side"', 'unknown key "units"'),
        ('"readout": {', '"readout": {"X1": 0.1, ', 'unknown key "X1"'),
        ("0.004", "true", "rate of Z0 must be a number"),
    ],
)
def test_a_mistyped_key_is_refused(old, new, cause, tmp_path):
    with pytest.raises(PlpecError, match=f"m.json.*{cause}"):
        typed(tmp_path, old, new)


def test_remarks_change_nothing(tmp_path):
    plain = NoiseModel.load(SAMPLES / "typed-model.json")
    assert typed(tmp_path, '"gates"', '"comment": "new", "side": "before", "gates"') == plain
    with pytest.warns(PlpecWarning, match='"fridge"'):
        assert typed(tmp_path, '"side"', '"fridge": "B", "side"') == plain


@pytest.mark.parametrize("options", [{"side": "after"}, {"layer": Layer([("cx", 0, 1)])}])
def test_a_tables_options_are_refused_for_json(options):
    with pytest.raises(PlpecError, match="is a JSON model"):
        NoiseModel.load(SAMPLES / "typed-model.json", **options)


def test_an_sdks_noise_model_is_refused_with_the_remedy():
    import cirq
    from qiskit_aer.noise import NoiseModel as AerModel

    for noise, remedy in (
        (AerModel(), r"AerSimulator\(noise_model="),
        (cirq.ConstantQubitNoiseModel(cirq.depolarize(0.1)), "DensityMatrixSimulator"),
    ):
        with pytest.raises(PlpecError, match=remedy):
            plpec.mitigate("CX 0 1\n", "Z0", "local", noise=noise)
        with pytest.raises(PlpecError, match=remedy):
            plpec.as_backend("local", noise=noise)
