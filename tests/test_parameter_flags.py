"""Values of parameters from flags and tables."""

import json

import numpy as np
import pytest
from helpers import SAMPLES

from plpec import PlpecError
from plpec.app.cli import main
from plpec.files.parameter_table import read_sets

ANSATZ = 'include "stdgates.inc"; input float a; input float b; qubit q; rx(a - 2 * b) q;'


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.qasm").write_text(ANSATZ)
    (tmp_path / "a.csv").write_text("a\n0.5\n2.5\n")

    def run(command):
        return main(command.split()), capsys.readouterr()

    return run


def test_flags_give_one_set(run):
    _, printed = run("run c.qasm -o Z0 --parameter b=-0.25 --parameter a=1 --seed 0 --json")
    result = json.loads(printed.out)
    assert result["values"][0] == pytest.approx(np.cos(1.5), abs=4 * result["errors"][0])


def test_a_table_gives_a_result_for_each_row(run, tmp_path):
    _, printed = run("run c.qasm -o Z0 --parameters a.csv --parameter b=0.1 --seed 0 --out o.json")
    assert "2 sets" in printed.out
    results = json.loads((tmp_path / "o.json").read_text())["results"]
    for a, result in zip([0.5, 2.5], results, strict=True):
        assert result["parameters"] == {"a": a, "b": 0.1}
        assert result["values"][0] == pytest.approx(np.cos(a - 0.2), abs=4 * result["errors"][0])
    assert run("show o.json")[1].out == printed.out


def test_a_table_is_planned_as_a_sweep(run):
    _, printed = run("plan c.qasm -o Z0 --parameters a.csv --parameter b=0 --json")
    assert np.shape(json.loads(printed.out)["errors"]) == (2, 1)


def test_a_scan_that_has_lost_a_value_is_refused(run, tmp_path):
    text = (SAMPLES / "scan-v1.json").read_text()
    (tmp_path / "scan.json").write_text(text.replace('"a": 0.5', '"a": null'))
    status, printed = run("show scan.json")
    assert status == 1
    assert "The parameter a must be a finite real number" in printed.err


def test_the_sample_scan_opens(run):
    _, printed = run(f"show {SAMPLES / 'scan-v1.json'} --json")
    results = json.loads(printed.out)["results"]
    assert [result["parameters"]["a"] for result in results] == [0.5, 2.5]
    assert results[1]["values"][0] == pytest.approx(np.cos(2.5), abs=4 * results[1]["errors"][0])


def test_a_run_folder_replays_its_own_formulas_only(run, tmp_path):
    command = "run c.qasm -o Z0 --parameter a=1 --parameter b=1 --seed 0 --store s --json"
    first, again = (json.loads(run(command + end)[1].out) for end in ("", " --backend none"))
    assert first["values"] == again["values"]
    (tmp_path / "c.qasm").write_text(ANSATZ.replace("2 * b", "3 * b"))
    assert "different run" in run(command)[1].err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run c.qasm -o Z0 --parameter a=1", "unbound parameters: b"),
        ("run c.qasm -o Z0 --parameter c=1", "no parameter c"),
        ("run c.qasm -o Z0 --parameter a=nan", "parameter a is given as 'nan'"),
        ("run c.qasm -o Z0 --parameters a.csv", "differ in b"),
        ("bench c.qasm", "unbound parameters: a, b"),
    ],
)
def test_refusals(run, command, message):
    status, printed = run(command)
    assert status == 1
    assert message in printed.err


@pytest.mark.parametrize(
    "text",
    ["a,b\n0.5,-2\n", 'Scan of a\n\n"b";"a";\n-2;0,5;\n;;\n', "a  b\n5e-1  −2 # last\n"],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-16")
    assert read_sets(tmp_path / "t.csv", ["a", "b"]) == [{"a": 0.5, "b": -2}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n0,5,1\n", "line 2.*3 cells"),
        ("1,2\na,b\n3,4\n", "no header"),
        ("a,b\n", "no row"),
        ("a,b\n#N/A,1\n1,2\n", "line 2.*#N/A"),
    ],
)
def test_broken_tables(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(PlpecError, match=message):
        read_sets(tmp_path / "t.csv", ["a", "b"])
