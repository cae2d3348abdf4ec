import csv
import io
import json
import math
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

from qiskit_hamlearn import Dissipator, Model, models
from qiskit_hamlearn.cli.folder import REPORT_FILES
from qiskit_hamlearn.report.files import report_files
from qiskit_hamlearn.report.plain import result_json
from qiskit_hamlearn.report.summary import summary
from qiskit_hamlearn.report.tables import _csv, rates_csv
from qiskit_hamlearn.report.terms import with_error
from tests.exports.results import layer_result


def rows(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text.append(data.strip())


def test_a_devices_files(idle, backend, monkeypatch):
    markup = "<script>alert(1)</script>"
    idle.warnings.append(markup)
    monkeypatch.setattr(backend, "name", '"><iframe>')
    files = report_files(idle, true=None, backend=backend)
    assert set(files) < set(REPORT_FILES)

    page = Page(files["report.html"].decode())
    assert markup in page.text
    assert not {"script", "iframe", "link", "a"} & {tag for tag, _ in page.tags}
    sources = [attrs["src"] for _, attrs in page.tags if "src" in attrs]
    assert len(sources) == 6
    assert all(source.startswith("data:image/svg+xml") for source in sources)
    assert {"81–82", "-63.662 ± 0.064", "undetermined", "1.70"} < set(page.text)

    first, *_, last = rows(files["coefficients.csv"])
    assert (first["term"], first["name"], first["unit"]) == ("IIIZ", "Z83", "rad/s")
    assert float(first["over_2pi_kHz"]) == pytest.approx(20 / (2 * math.pi))
    assert last["coeff"] == last["std"] == ""
    assert [row["qubits"] for row in rows(files["rates.csv"])] == ["83", "81", "82"] * 2
    assert [row["t1_us"] for row in rows(files["qubits.csv"])] == ["100", "", "250", ""]


def test_the_page_has_the_date_and_ranks_nothing_that_is_only_noise(make_result, backend):
    model = models.idle(backend, range(12))
    edges = [support for support in model.supports if len(support) == 2]
    truth = np.array([0.0] * 12 + [models.calibration(backend).zz[edge] * np.pi / 2 for edge in edges])
    stds = np.full(len(truth), 500.0)
    stds[12] = 1e6
    coeffs = truth + stds * np.resize([2.2, -2.0], len(truth))
    coeffs[15] += 20_000
    result = make_result(model, coeffs, stds, unit="s", layout=tuple(range(12)))
    result.record = replace(result.record, date="2026-03-04T05:06:07+00:00")
    words = Page(report_files(result, true=None, backend=backend)["report.html"].decode()).text
    strongest, different, end = (
        next(place for place, word in enumerate(words) if word.startswith(start))
        for start in ("Largest significant ZZ", "The largest differences", "Quality of")
    )
    names = [f"{a}–{b}" for a, b in edges]
    assert set(words[strongest:different]) & set(names) == set(names[1:])
    assert set(words[different:end]) & set(names) == {names[3]}
    assert any("2026-03-04 at 05:06 UTC" in word for word in words)


def test_a_layers_page_names_its_real_errors_on_physical_qubits():
    layer = QuantumCircuit(3)
    layer.cz(0, 1)
    deviations = {"Z0 Z1": 0.004, "Z2": -0.01, "Z0": 0.0002}
    result = layer_result(layer, deviations, (7, 5, 6), edges=[(1, 2)], noise={("XY", (0, 1)): 0.003})
    result.warnings.append("<script>")
    page = Page(report_files(result, true=None)["report.html"].decode())
    start = page.text.index("Largest significant errors")
    listed = [
        word for word in page.text[start : page.text.index("All terms")] if word.startswith(("Z", "+", "-2"))
    ]
    assert listed == ["Z6", "-20.00 ± 0.20", "Z7 Z5", "+8.00 ± 0.20"]
    assert {"<script>", "3.000 ± 0.030"} < set(page.text)


def test_a_result_that_determines_nothing(make_result):
    model = Model(["Z"], bound=1, dissipators=[Dissipator([[0, 1], [0, 0]], [0], bound=1, name="=1+γ")])
    result = make_result(model, [0.3], [math.inf], rates=np.ones(1), rate_stds=np.array([math.inf]))
    data = json.loads(result_json(result, true=None, seed=None))
    assert data["coeffs"] == data["stds"] == [None]
    assert data["dissipators"][0]["rate"] is data["reduced_chi2"] is None
    assert summary(result, true=np.ones(1), seed=None).count("undetermined") == 2
    (row,) = rows(rates_csv(result))
    assert (row["dissipator"], row["rate"]) == ("'=1+γ", "")


@given(st.text("=+-@;,\t\r\n \"'a1"))
def test_no_text_becomes_a_formula(text):
    content = _csv({"name": [text], "value": [-1.5]})
    (row,) = rows(content)
    assert not row["name"].lstrip().startswith(("=", "+", "-", "@"))
    assert row["value"] == "-1.5"
    assert not set(b";\t") & set(content)


def test_a_long_summary_stays_short_and_finds_the_worst_term(make_result):
    true = np.zeros(159)
    true[100] = 0.25
    lines = summary(make_result(models.tfim(80), 0 * true, true + 0.01), true=true, seed=3).splitlines()
    assert len(lines) < 20
    assert max(map(len, lines)) < 100
    assert any("0.25 (X21)" in line for line in lines)


@given(st.floats(-1e4, 1e4), st.floats(1e-30, 1e30))
def test_rounding_loses_less_than_a_tenth_of_the_error(ratio, std):
    text = with_error(ratio * std, std)
    assert len(text) < 32
    assert [float(part) for part in text.split("±")] == pytest.approx([ratio * std, std], abs=0.06 * std)
