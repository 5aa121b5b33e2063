"""`plpec show --out`: the page for a colleague, and CSV."""

import json
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from helpers import SAMPLES

import plpec
from plpec.app.cli import main
from plpec.display import page

HOSTILE = '<script>alert("$\\bad$")</script>'
PLAIN_TAGS = (
    "html head meta title style body h1 h2 p div table caption tr th td img details summary"
)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.rows, self.text = set(), [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        self.text += data
        if self.lasttag in ("td", "th") and data.strip():
            self.rows[-1].append(data)

    def row(self, first):
        return next(row[1:] for row in self.rows if row[0] == first)


@pytest.fixture
def report(tmp_path):
    def report(source):
        assert main(["show", str(source), "--out", str(tmp_path / "report.html")]) == 0
        read = Page((tmp_path / "report.html").read_text("utf-8"))
        assert read.tags <= set(PLAIN_TAGS.split())
        assert all(source.startswith("data:image/png") for source in read.sources)
        return read

    return report


def test_a_folders_page_has_its_values_bill_and_methods(report, tmp_path):
    noise = plpec.NoiseModel({plpec.Layer([("cx", 0, 1)]): {"X1": 0.02}})
    circuits = ["H 0\n" + "CX 0 1\n" * count for count in (1, 3)]
    device, store = plpec.as_backend("local", noise=noise), tmp_path / "run"
    scan = plpec.sweep(circuits, "Z0 Z1", device, precision=0.03, seed=77, store=store)
    read = report(store)
    value, error = map(float, read.row("1")[1].split(" ± "))
    assert (value, error) == pytest.approx((scan[1].values[0], scan[1].errors[0]), abs=error / 10)
    ran = sum(batch.instances * batch.shots for batch, _ in plpec.read_run(store))
    assert read.row("total")[1] == f"{ran:,}"
    assert read.row("Layers per circuit") == ["1 to 3"]
    assert [read.row(name) for name in ("Seed", "Device")] == [["77"], ["local"]]
    assert f"χ² of {scan[0].noise.chi_squared:.2f}" in read.text
    assert "twins passed for 2 of 2" in read.text
    assert len(read.sources) == 2
    assert " ± " in read.row("cx 0 1")[0]


@pytest.mark.parametrize(
    ("name", "fact", "expected"),
    [
        ("run-v1", "Device", "queue"),
        ("run-v2", "total", "256"),
        ("result-v1.json", "Seed", "not recorded"),
        ("scan-v1.json", "0.5", "Z0"),
        ("noise-model-v1.json", "Device", "not recorded"),
        ("typed-model.json", "Noise model", "given as rates, not learned"),
    ],
)
def test_files_without_metadata(report, name, fact, expected):
    assert report(SAMPLES / name).row(fact)[0] == expected


def test_a_bias_is_announced_before_the_values(report):
    text = report(SAMPLES / "result-v3.json").text
    assert text.index("Biased: extrapolated") < text.index("Values")


def test_text_stays_text_and_long_tables_say_that_they_are_cut(report, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MOST_ROWS", 25)
    result = plpec.Result.load(SAMPLES / "result-metadata-v3.json")
    odd = replace(result, observables=(HOSTILE,), warnings=(HOSTILE,))
    plpec.Scan(
        replace(odd, metadata={"device": HOSTILE, "jobs": [HOSTILE], "parameters": {HOSTILE: k}})
        for k in range(30)
    ).save(tmp_path / "scan.json")
    read = report(tmp_path / "scan.json")
    assert read.row("Device") == read.row("Job ids") == [HOSTILE]
    assert read.row("24")[0] == HOSTILE
    assert "The first 25 of 30 rows" in read.text


def test_show_writes_csv_and_plots_a_scan(tmp_path, capsys):
    outputs = ["--out", str(tmp_path / "rows.csv"), "--plot", str(tmp_path / "scan.png")]
    assert main(["show", str(SAMPLES / "scan-v1.json"), "--json", *outputs]) == 0
    value = json.loads(capsys.readouterr().out)["results"][1]["values"][0]
    assert f"1,2.5,Z0,{value}," in (tmp_path / "rows.csv").read_text("utf-8")
    assert (tmp_path / "scan.png").stat().st_size > 5000


@pytest.mark.parametrize(
    ("name", "out", "message"),
    [
        ("bell.qasm", "r.html", "A report is of"),
        ("typed-model.json", "r.csv", "Only results"),
        ("result-v1.json", "r.json", ".html or .csv"),
    ],
)
def test_refusals(name, out, message, tmp_path, capsys):
    assert main(["show", str(SAMPLES / name), "--out", str(tmp_path / out)]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / out).exists()


def test_a_page_ranks_the_worst_gates_and_qubits(report, tmp_path):
    layer = plpec.Layer([("cz", 0, 1), ("cz", 2, 3)])
    rates = {"X0 X1": 0.001, "Z2 Z3": 0.01, "X4": 0.002, "X5": 0.004}
    model = plpec.NoiseModel({layer: rates})
    model.save(tmp_path / "model.json")
    read = report(tmp_path / "model.json")
    gates, idle = (read.rows.index([kind, "error", "layer"]) + 1 for kind in ("gate", "qubit"))
    worst = read.rows[gates : gates + 2] + read.rows[idle : idle + 2]
    assert [row[0] for row in worst] == ["cz 2 3", "cz 0 1", "5", "4"]
    expected = [4 / 5 * 0.01, 4 / 5 * 0.001, 2 / 3 * 0.004, 2 / 3 * 0.002]  # to first order
    assert [float(row[1]) for row in worst] == pytest.approx(expected, rel=0.01)
