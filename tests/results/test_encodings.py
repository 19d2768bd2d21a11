"""A summary prints whatever the stream can encode."""

import io
import locale
import pickle
import re
import sys
from pathlib import Path

import pytest
from reference import XY, quick

from spatialcp import Matern, compare

CODE_PAGES = [437, 850, 852, 866, 874, 932, 936, 949, 950, *range(1250, 1259)]
ENCODINGS = ["ascii", *(f"cp{number}" for number in CODE_PAGES)]
STRETCHED = Matern(1, 2, 1.5, 0.3, angle=30, ratio=0.5)


@pytest.fixture(autouse=True)
def _utf8_locale(monkeypatch):
    monkeypatch.setattr(locale, "getpreferredencoding", lambda do_setlocale=True: "utf-8")


@pytest.fixture
def res(plots):
    named = plots.assign(soil=plots.soil.map({"clay": "argile", "loam": "łąka°", "sand": "砂"}))
    return quick("y ~ a + soil", named, cov=STRETCHED)


def stream(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding, newline="", write_through=True)


def content(file):
    return file.buffer.getvalue().decode(file.encoding)


def test_everything_prints_on_every_console(res, plots, monkeypatch):
    ranked = compare("y ~ a", plots, XY, {"α": "ols", "β": "gls"}, cov=STRETCHED, cv=None)
    early = pickle.loads((Path(__file__).parents[1] / "released/v0_1/summary.pickle").read_bytes())
    summary = res.summary()
    for encoding in ENCODINGS:
        monkeypatch.setattr(sys, "stdout", stream(encoding))
        print(summary, ranked, early, summary.as_text("errors"), sep="\n")
        assert content(sys.stdout).count("partial sill") >= 2
        assert (sys.stdout.encoding, sys.stdout.errors) == (encoding, "strict")


def test_columns_stay_aligned_and_figures_stay_the_same(res):
    summary = res.summary()
    for table in summary.tables:
        plain = summary.as_text(table, encoding="ascii")
        assert {len(line) for line in plain.splitlines()} == {78}
        assert re.findall(r"\d+\.\d+", plain) == re.findall(r"\d+\.\d+", summary.as_text(table))
    whole = summary.as_text(encoding="ascii")
    for part in ("Matern", "R2", "angle (deg)", "lakadeg", r"\u7802"):
        assert part in whole
    assert whole.index("Coefficients") < whole.index("partial sill")


def test_only_what_is_lacking_is_replaced(res, monkeypatch):
    assert all(part in str(res.summary()) for part in ("Matérn", "R²", "łąka°", "砂"))
    monkeypatch.setattr(sys, "stdout", stream("cp1250"))
    assert all(part in str(res) for part in ("Matérn", "R2", "łąka°"))
    assert "R²" in res.summary().as_text(encoding="utf-8")
    assert "R²" in res.summary().as_html()


@pytest.mark.parametrize("encoding", ["cp1250", "cp932"])
def test_it_prints_to_a_file_in_the_locales_encoding(res, monkeypatch, encoding):
    monkeypatch.setattr(locale, "getpreferredencoding", lambda do_setlocale=True: encoding)
    file = stream(encoding)
    print(res.summary(), file=file)
    assert "R2" in content(file)
    assert "R²" in res.summary().as_text()


@pytest.mark.parametrize("stdout", [None, io.StringIO()])
def test_a_console_with_no_encoding_changes_nothing(res, monkeypatch, stdout):
    monkeypatch.setattr(sys, "stdout", stdout)
    assert "R²" in str(res)


def test_an_unknown_encoding_is_refused(res):
    with pytest.raises(ValueError, match="encoding='latin-99' is not recognised"):
        res.summary().as_text(encoding="latin-99")
