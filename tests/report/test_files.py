import csv
import io
import json
import math
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_hamlearn import Dissipator, Model, models
from qiskit_hamlearn.cli.folder import REPORT_FILES
from qiskit_hamlearn.report.files import report_files
from qiskit_hamlearn.report.plain import result_json
from qiskit_hamlearn.report.summary import summary
from qiskit_hamlearn.report.tables import _csv, rates_csv
from qiskit_hamlearn.report.terms import with_error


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
    assert len(sources) == 4
    assert all(source.startswith("data:image/svg+xml") for source in sources)
    assert {"81–82", "-63.662 ± 0.064", "undetermined", "1.70"} < set(page.text)

    first, *_, last = rows(files["coefficients.csv"])
    assert (first["term"], first["name"], first["unit"]) == ("IIIZ", "Z83", "rad/s")
    assert float(first["over_2pi_kHz"]) == pytest.approx(20 / (2 * math.pi))
    assert last["coeff"] == last["std"] == ""
    assert [row["qubits"] for row in rows(files["rates.csv"])] == ["83", "81", "82"] * 2
    assert [row["t1_us"] for row in rows(files["qubits.csv"])] == ["100", "", "250", ""]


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
