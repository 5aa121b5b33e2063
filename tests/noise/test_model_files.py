"""Saved and typed noise models: nothing in them is lost or ignored."""

import json
from dataclasses import replace

from helpers import SAMPLES

from plpec import NoiseModel, Result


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
        assert again._record.names == {"q(4, 1)": 0, "q(4, 2)": 1}


def test_other_files_stay_version_1_byte_for_byte(tmp_path):
    for kind, name in ((NoiseModel, "noise-model-v1.json"), (Result, "result-v1.json")):
        kind.load(SAMPLES / name).save(tmp_path / name)
        assert (tmp_path / name).read_bytes() == (SAMPLES / name).read_bytes()
