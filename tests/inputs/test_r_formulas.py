"""Formulas as R's users type them, against R's model.matrix; see tests/r/figures.R."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest

from spatialcp import Matern, gencp
from spatialcp._formula.formula import Formula
from spatialcp._notices import Notices
from spatialcp._tables.table import Table

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
FOLDER = Path(__file__).parents[1] / "r"
DATA = pd.read_csv(FOLDER / "data.csv", dtype={"code": str})
FITS = pd.read_csv(FOLDER / "fits.csv", index_col="formula")
COLUMNS = pd.read_csv(FOLDER / "columns.csv")
LINES = [line.split("\t") for line in (FOLDER / "formulas.txt").read_text().splitlines()]


def fitted(right, data=DATA):
    return gencp(f"y ~ {right}", data, cov=Matern(0, 1, 0.5, 1), cv=None)


@pytest.mark.parametrize("right", [line[0] for line in LINES if len(line) == 1])
def test_the_column_space_is_rs(right):
    # Text that is all numbers is read as numbers, where R has a factor.
    data = DATA.astype({"code": "category"}) if right == "." else DATA
    if right == ".":
        data["code"] = data.code.cat.rename_categories(["p", "q", "r"])
    res, (rank, *values) = fitted(right, data), FITS.loc[right]
    assert res.df_eff == pytest.approx(rank)
    assert res.fittedvalues[:6].tolist() == pytest.approx(values, abs=1e-7)
    some = pickle.loads(pickle.dumps(res)).predict(data[3:6])
    assert some.tolist() == pytest.approx(values[3:], abs=1e-7)


@pytest.mark.parametrize(("right", "cause"), [line for line in LINES if len(line) == 2])
def test_what_cannot_mean_the_same_is_refused(right, cause):
    assert right in FITS.index
    with pytest.raises(ValueError, match=cause) as raised:
        fitted(right)
    assert raised.value.__cause__ is None
    assert "_v" not in str(raised.value)


@pytest.mark.parametrize(
    ("right", "cause"),
    [
        ("te(a, b)", r"model='gam'.*cr\("),
        ("te(a, b, k=8)", r"model='gam'.*cr\("),
        ("s(a, k = 5)", r"model='gam'.*cr\("),
        ("a * 2", r"I\(x \* 2\)"),
        ("a^0.5", r"I\(x\^0.5\)"),
        ("1 / a", r"I\(1 / x\)"),
        ("I(near && b > 0)", "Use &"),
        ("I(1 < a < 3)", "chains comparisons"),
        ("I(a:b)", "is a sequence"),
        ("I(k = 2)", "unexpected keyword"),
        ("np.maximum(a, b, c)", "would overwrite"),
        ("log(soil)", "needs numbers"),
        ("I(soil * 2)", "could not be evaluated at I"),
        ("poly(a, 5000)", "Lower"),
        ("C(factor(k), poly, 1)", "could not be evaluated"),
        ("mean(a, b)", r"\(a \+ b\) / 2"),
    ],
)
def test_refusals_name_the_cause(right, cause):
    with pytest.raises(ValueError, match=cause):
        fitted(right)


@pytest.mark.parametrize(
    ("right", "same"),
    [
        ("I(~near)", "near"),
        ("I(sum([a, b]) / 2) + pmax(*[a, c])", "I(a + b) + pmax(a, c)"),
        ("soil.str[:1] + poly(a, 3)[:, 0:2]", "soil + poly(a, 2)"),
        ("I(k // 2 + k % 2)", "I(k %/% 2 + k %% 2)"),
        ("a.clip(2, 4) + np.log(c).abs()", "pmin(pmax(a, 2), 4) + log(c)"),
        ("soil.map({'clay': 'p', 'loam': 'q', 'sand': 'p'})", "I(soil == 'loam')"),
        ("soil.isin(['clay', 'sand'])", "I(soil == 'loam')"),
        ("C(k, levels=[4, 3, 2, 1]) + C(soil, Sum)", "factor(k) + soil"),
        ("factor(soil, Treatment('sand'))", "soil"),
        ("bs(a, df=4, lower_bound=0, upper_bound=6)", "bs(a, 4, Boundary.knots = c(0, 6))"),
        ("Q('soil pH') + standardize(a)", "`soil pH` + a"),
    ],
)
def test_pythons_forms_still_work(right, same):
    assert fitted(right).fittedvalues.tolist() == pytest.approx(fitted(same).fittedvalues.tolist())


@pytest.mark.parametrize(
    "right", ["cr(a, df=5)", "cr(a, df=4) + cc(c, df=4)", "te(cr(a, df=3), cr(b, df=3))"]
)
def test_a_spline_that_holds_a_constant_is_not_collinear(right):
    res, design = fitted(right), np.asarray(patsy.dmatrix(right, DATA))
    assert (res.warnings, res.params.isna().any()) == ([], False)
    assert res.fittedvalues.tolist() == pytest.approx(design @ np.linalg.lstsq(design, DATA.y)[0])


def test_the_reference_level_is_the_one_named():
    assert list(fitted("relevel(soil, ref = 'sand')").params.index.str[-7:]) == [
        "tercept",
        "T.clay]",
        "T.loam]",
    ]
    means = DATA.groupby("k").y.mean()
    assert fitted("factor(k, c(3, 2, 1, 4))").params.tolist() == pytest.approx(
        [means[3], *(means[[2, 1, 4]] - means[3])]
    )


def test_one_decision_about_rank():
    cubic, means = fitted("yr + I(yr^2) + I(yr^3)"), DATA.groupby("yr").y.transform("mean")
    assert cubic.fittedvalues.tolist() == pytest.approx(means.tolist(), abs=1e-6)
    assert (cubic.params.notna().sum(), cubic.warnings) == (4, [])
    quartic = fitted("yr + I(yr^2) + I(yr^3) + I(yr^4)")
    assert quartic.params.notna().sum() == pytest.approx(quartic.df_eff) == 4
    assert "I(yr ** 4)" in quartic.warnings[0]


@pytest.mark.parametrize("seed", range(20))
def test_empty_and_repeated_columns_change_no_fit(seed):
    rng = np.random.default_rng(seed)
    terms = rng.permutation(["a", "b", "soil", "I(0 * c)", "I(a + b)", "I(k * 0 + 3)", "yr"])
    right = " + ".join(terms[: rng.integers(4, 8)])
    res, design = fitted(right), np.asarray(patsy.dmatrix(right, DATA))
    assert res.fittedvalues.tolist() == pytest.approx(design @ np.linalg.lstsq(design, DATA.y)[0])
    assert res.params.notna().sum() == np.linalg.matrix_rank(design)


def evaluated(right, data=DATA):
    formula = Formula(f"y ~ {right}", Table(data), {}, [], Notices())
    return formula, formula.evaluate(np.arange(len(data)), data.index)[1]


@pytest.mark.parametrize("right", COLUMNS.formula.unique())
def test_columns_can_be_put_in_rs_order(right):
    formula, design = evaluated(right)
    for found in (design, formula.design_for(Table(DATA))[1]):
        matrix = found.matrix if found.r_order is None else found.matrix[:, found.r_order]
        assert DATA.y @ matrix == pytest.approx(COLUMNS["product"][COLUMNS.formula == right].values)
