"""Summaries, plots, progress bars and pickles."""

import csv
import html
import io
import pickle
import re
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from reference import COV, XY, quick

from spatialcp import Matern, ParametricForest, SpatialCpWarning, _progress, compare, gencp

NAMES = ["a<b>&c", "50%_x", "p, q", "=1+1", "$cost$", "δ13C", "very_long_name_" * 7]


@pytest.fixture(params=["single", "comparison"])
def awkward(request, plots):
    if request.param == "comparison":
        return compare(
            "y ~ a",
            plots,
            XY,
            dict.fromkeys(NAMES, "ols"),
            cov=COV,
            cv=dict.fromkeys(NAMES, "kfold"),
        )
    columns = dict(zip(NAMES, np.random.default_rng(0).normal(size=(7, 80)), strict=True))
    return quick("y ~ " + " + ".join(f"`{name}`" for name in NAMES), plots.assign(**columns))


def test_the_summary_reports_the_call_and_the_numbers(meuse):
    res = gencp("log(zinc) ~ sqrt(dist) + elev", meuse, ["x", "y"], random_state=7)
    text = res.summary().as_text()
    for words in ["log(zinc) ~ sqrt(dist) + elev", "155", "shared", "smoothness", "Intercept"]:
        assert words in text
    for words in [
        "at these sites, not elsewhere",
        "error in log(zinc)",
        "Seed: 7",
        "Covariance:",
    ]:
        assert words in " ".join(text.split())
    line = next(line for line in text.splitlines() if line.startswith("GenCp"))
    expected = [res.mse, res.mse_se, *res.mse_interval(), res.rmse]
    assert [float(cell) for cell in line.split()[-6:-1]] == pytest.approx(expected, abs=1e-4)
    assert res.rsquared == pytest.approx(1 - res.mse / np.log(meuse.zinc).var(ddof=0))
    assert line.endswith(f"{res.rsquared:.3f}")
    assert repr(res) == text
    assert res._repr_html_() == res.summary().as_html()


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1, 1e3, 1e9])
def test_digits_suit_any_scale(plots, unit):
    cov = Matern(unit**2, 2, 1.5, 0.3 * unit**2)
    res = quick("y ~ a + b", plots.assign(y=plots.y * unit, b=plots.b * 1e7), cov=cov)
    rows = {line.split()[0]: line.split() for line in str(res).splitlines() if line}
    assert float(rows["GenCp"][3]) == pytest.approx(res.mse, rel=1e-3, abs=0)
    assert float(rows["b"][1]) == pytest.approx(res.params["b"], rel=1e-2, abs=0)
    assert max(map(len, str(res).splitlines())) <= 80


def test_text_fits_80_columns(awkward):
    assert max(map(len, awkward.summary().as_text().splitlines())) <= 80


def test_names_stay_text_in_html(awkward):
    parser, tags, texts = HTMLParser(), set(), []
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(awkward.summary().as_html())
    assert set(NAMES) <= set(texts)
    assert "b" not in tags


def test_names_stay_text_in_latex(awkward):
    latex = awkward.summary().as_latex()
    for escaped in [
        r"a\textless{}b\textgreater{}\&c",
        r"50\%\_x",
        r"\$cost\$",
        r"$\delta$13C",
        r"\toprule",
    ]:
        assert escaped in latex
    assert not re.search(r"(?<!\\)[%_]|[<>]", latex)


def test_names_stay_text_in_markdown(awkward):
    rendered = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .render(awkward.summary().as_markdown())
    )
    cells = {html.unescape(cell) for cell in re.findall(r"<td[^>]*>([^<]*)</td>", rendered)}
    assert set(NAMES) <= cells


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("mg kg⁻¹", r"mg kg\textsuperscript{$-$}\textsuperscript{1}"),
        ("δ¹⁸O", r"$\delta$\textsuperscript{1}\textsuperscript{8}O"),
        ("ą", r"{\fontencoding{T1}\selectfont \k{a}}"),
        ("ύψος", r"$\acute{\upsilon}$$\psi$$o$$\varsigma$"),
        ("高", r"\ifdefined\Umathchar 高\else{[}U+9AD8{]}\fi{}"),
    ],
)
def test_letters_that_pdflatex_lacks(plots, name, code):
    res = quick(f"y ~ `{name}`", plots.rename(columns={"a": name}))
    assert f"{code} &" in res.summary().as_latex("coefficients")


def test_one_table_alone(plots):
    res = quick("y ~ a", plots)
    table = pd.read_csv(io.StringIO(res.summary().as_csv("coefficients")), index_col=0)
    assert table["coef"].to_dict() == pytest.approx(res.params.to_dict())
    for form in ("text", "html", "latex", "markdown"):
        text = getattr(res.summary(), f"as_{form}")("errors")
        assert "Training error" in text
        assert not re.search("Intercept|Notes|Seed", text)
    with pytest.raises(ValueError, match="Use one of 'covariance', 'errors', 'coefficients'"):
        res.summary().as_html("ranking")


def test_the_comparison_plot_shows_paired_differences_and_survives_a_wild_value(plots):
    data = plots.assign(b=plots.b.mask(plots.index == 0, -9999))
    with pytest.warns(SpatialCpWarning):
        ranked = compare("y ~ a + b", data, XY, ["ols", "tree"], cov=COV, random_state=0)
    ax, worse = ranked.plot().axes[0], ranked.table.iloc[1]
    bars = [list(line.get_xdata()) for line in ax.lines if line.get_linewidth() == 2]
    assert bars[1] == pytest.approx(worse["diff"] + 1.96 * worse.diff_se * np.array([-1, 1]))
    assert np.abs(ax.get_xlim()).max() < 20 < 1000 < abs(float(ax.texts[0].get_text()))
    ax.figure.canvas.draw()
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())
    plt.close("all")


def test_too_many_draws_are_refused_before_the_covariance_is_fitted(plots):
    with pytest.raises(ValueError, match="n_draws=10,000,000 on 5 rows needs"):
        gencp("y ~ a", plots.head(), XY, "tree", n_draws=10**7)


def test_names_stay_text_in_csv(awkward):
    rows = list(csv.reader(io.StringIO(awkward.summary().as_csv())))
    assert {"a<b>&c", "p, q", "'=1+1"} <= {row[0] for row in rows}
    assert not any(cell.startswith("=") for row in rows for cell in row)
    assert repr(float(awkward.to_frame()["mse"].iloc[0])) in {row[1] for row in rows}


def test_plots_are_labelled_and_use_the_axes_given(plots):
    res = quick("y ~ a", plots, cv=["kfold", "buffered"])
    ranked = compare("y ~ a", plots, XY, {r"$\bad$": "ols", "_tree": "tree"}, cov=COV)
    methods = [
        getattr(owner, name)
        for owner in (res, ranked)
        for name in dir(owner)
        if name.startswith("plot") and name != "plot_map"
    ]
    assert len(methods) == 9
    for method in methods:
        figure, ax = plt.subplots()
        assert method(ax=ax) is figure
        assert ax.has_data()
        assert ax.get_xlabel()
        assert ax.get_title()
        figure.canvas.draw()
        plt.close(figure)


def test_plots_show_the_results(plots):
    res = quick("y ~ a", plots, cv="spatial")
    dots = [line.get_xdata()[0] for line in res.plot().axes[0].lines if line.get_marker() != "None"]
    assert dots == res.to_frame()["mse"].tolist()
    lags, curve = res.plot_variogram().axes[0].lines[0].get_data()
    scaled = np.sqrt(3) * lags / 2
    assert curve == pytest.approx(1.3 - (1 + scaled) * np.exp(-scaled))
    assert sum(len(c.get_offsets()) for c in res.plot_folds().axes[0].collections) == 80
    plt.close("all")


@pytest.mark.parametrize(
    "model",
    ["ols", ParametricForest(3, refit="y"), lambda X, y, new: new[:, 0]],
    ids=lambda model: str(model)[:16],
)
def test_pickles_keep_predict(plots, model):
    def bend(x):
        return np.abs(x - 3)

    res = gencp("log(y) ~ bend(a) + bs(b, df=4) + scale(k) + soil", plots, XY, model, cv=None)
    restored = pickle.loads(pickle.dumps(res))
    assert str(restored) == str(res)
    assert restored.predict(plots.head()).tolist() == pytest.approx(
        res.fittedvalues.head().tolist()
    )


def test_a_pickle_opens_in_a_new_process(plots, tmp_path):
    ranked = compare("y ~ center(a)", plots, XY, ["ols", "gls"], cov=COV)
    (tmp_path / "saved").write_bytes(pickle.dumps(ranked))
    script = (
        "import pickle, sys; r = pickle.load(open(sys.argv[1], 'rb')).results['ols'];"
        "print(r.predict({'a': [2.0]})[0], {'matplotlib', 'skgstat', 'sklearn', 'joblib'} & "
        "set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "saved"], text=True)
    assert output.split() == [str(ranked.results["ols"].predict({"a": [2.0]})[0]), "set()"]


@pytest.mark.parametrize(
    ("progress", "terminal", "delay", "shown"),
    [
        ("auto", True, 0, True),
        ("auto", False, 0, False),
        ("auto", True, 1e6, False),
        (False, True, 0, False),
        (True, False, 1e6, True),
    ],
)
def test_progress_shows_only_on_long_watched_work(
    plots, monkeypatch, progress, terminal, delay, shown
):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", delay)
    quick("y ~ a", plots, model="tree", progress=progress)
    assert ("Fitting models" in sys.stderr.getvalue()) == shown


def test_the_answer_comes_first_in_a_short_summary(meuse):
    call = {"formula": "log(zinc) ~ sqrt(dist) + elev + C(lime)", "coords": ["x", "y"]}
    mapped = {"data": meuse[::2], "predict_at": meuse[1::2]}
    for options, most in [
        ({"data": meuse}, 30),
        ({"data": meuse, "model": "tree"}, 30),
        (mapped, 40),
    ]:
        lines = (
            str(gencp(**call, **options, random_state=0)).partition("\nWarnings")[0].splitlines()
        )
        assert any(line.startswith("GenCp") for line in lines[:10])
        assert len(lines) <= most
