"""A formula applied to new rows: which it leaves out, and why."""

import numpy as np
import pandas as pd
import pytest

from spatialcp import Matern, gencp
from spatialcp._formula.formula import Formula, OtherRowsError
from spatialcp._notices import Notices
from spatialcp._tables.table import Table

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")


def evaluated(right, data, **scope):
    formula = Formula(f"y ~ {right}", Table(data), scope, [], Notices())
    return formula, formula.evaluate(np.arange(len(data)), data.index)[1]


@pytest.mark.parametrize(
    "term",
    [
        "cut(b, 3)",
        "interaction(soil, k)",
        "interaction(b > 0, round(a / 3))",
        "I(k %in% c(1, 2))",
        "I(soil %in% c('clay', 'sand'))",
        "I(as.character(k) %in% c('2'))",
        "I(ifelse(b > 1, 'p', 'q') %in% c('p'))",
        "factor(ifelse(b > 0, 'p', 'q'))",
        "relevel(ifelse(b > 1, 'p', 'q'), 'p')",
        "factor(round(a), labels = c('p', 'q', 'r', 's', 't'))",
        "C(round(a), Sum)",
        "as.character(k)",
    ],
)
def test_a_row_means_the_same_among_any_others(plots, term):
    formula, design = evaluated(f"{term} + sqrt(a)", plots)
    for rows in ([5], [70, 3, 41, 3]):
        found = formula.design_for(Table(plots.iloc[rows]))[1]
        assert found.matrix == pytest.approx(design.matrix[rows])


def test_bins_beside_a_transform_predict_as_least_squares_does(plots):
    res = gencp("y ~ cut(b, 3) + sqrt(a)", plots, cov=Matern(0, 1, 0.5, 1), cv=None)
    matrix = np.column_stack([pd.get_dummies(pd.cut(plots.b, 3)), np.sqrt(plots.a)])
    wanted = matrix @ np.linalg.lstsq(matrix, plots.y)[0]
    assert res.predict(plots[60:]).to_numpy() == pytest.approx(wanted[60:])


@pytest.mark.parametrize(
    ("right", "column", "value", "reason"),
    [
        ("log(a)", "a", np.nan, "a is missing"),
        ("log(a) * soil", "a", -1, "log(a) is undefined"),
        ("ns(log(a), 3)", "a", 0, "ns(log(a), 3) is undefined"),
        ("cr(log(a), df=3)", "a", -1, "cr(log(a), df=3) is undefined"),
        ("I(log(a) > 1)", "a", -1, "I(log(a) > 1) is undefined"),
        ("cut(a, 3)", "a", 9, "cut(a, 3) is undefined"),
        ("factor(round(log(a)))", "a", -1, "round(log(a)) is undefined"),
        ("b + offset(log(a))", "a", 0, "offset(log(a)) is undefined"),
        ("factor(round(a)) + sqrt(a)", "a", 7.2, "level '7' of round(a) was never sampled"),
        ("C(round(a))", "a", 7.2, "level '7' of round(a) was never sampled"),
        ("factor(k)", "k", 9, "level '9' of k was never sampled"),
        ("soil:a", "soil", "peat", "level 'peat' of soil was never sampled"),
    ],
)
def test_rows_without_a_value_are_left_out_and_counted(plots, right, column, value, reason):
    formula, design = evaluated(right, plots)
    plots.loc[[2, 50], column] = value
    gaps = {reason: 1}
    for chunk in (plots[2:3], plots):
        complete, found = formula.design_for(Table(chunk), True, gaps)
    assert (gaps, np.flatnonzero(~complete).tolist()) == ({reason: 4}, [2, 50])
    assert found.matrix == pytest.approx(design.matrix[complete])
    if "missing" not in reason:
        with pytest.raises(ValueError, match=r"not fitted|undefined|none of the bins"):
            formula.design_for(Table(plots))


def test_each_row_has_one_reason_and_reasons_are_few(plots):
    formula, gaps = evaluated("factor(k) + log(a)", plots)[0], {}
    new = plots.assign(
        k=plots.k.where(plots.index < 30, plots.b), a=plots.a.where(plots.index < 70)
    )
    new.loc[25:35, "a"] = -1
    assert formula.design_for(Table(new), True, gaps)[0].sum() == 25
    assert (gaps["a is missing"], gaps["log(a) is undefined"]) == (10, 5)
    assert (sum(gaps.values()), len(gaps)) == (55, 8)


@pytest.mark.parametrize("spelling", [{True: 1.0, False: 0.0}, {True: "TRUE", False: "FALSE"}])
def test_a_flag_may_come_as_numbers_or_text(plots, spelling):
    formula, design = evaluated("wet + I(!wet):a", plots.assign(wet=plots.b > 0))
    found = formula.design_for(Table(plots.assign(wet=(plots.b > 0).map(spelling))))[1]
    assert found.matrix == pytest.approx(design.matrix)


def test_a_formulas_fault_is_told_from_the_datas(plots):
    with pytest.raises(OtherRowsError, match="depends on the other rows"):
        evaluated("I(a - a.mean())", plots)[0].design_for(Table(plots), True)
    commas = plots.assign(a=plots.a.astype(str).str.replace(".", ","))
    with pytest.raises(ValueError, match=r"'a' is mostly numbers.*decimal=") as raised:
        evaluated("log(a)", plots)[0].design_for(Table(commas), True)
    assert not isinstance(raised.value, OtherRowsError)


def test_the_formula_is_checked_once_for_many_chunks(plots):
    sizes = []
    formula = evaluated("f(a)", plots, f=lambda a: sizes.append(len(a)) or a)[0]
    formula.design_for(Table(plots[:7]))
    sizes.clear()
    formula.design_for(Table(plots[:7]))
    assert sizes == [7]


def test_rows_without_effort_are_to_be_dropped(plots):
    with pytest.raises(ValueError, match=r"offset\(log\(k - 1\)\) is infinite.*Drop those rows"):
        evaluated("a + offset(log(k - 1))", plots)
