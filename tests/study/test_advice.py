"""What a message advises can be done, in the state that led to it."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from reference import COV, XY, quick
from sklearn.neighbors import KNeighborsRegressor

from spatialcp import compare, gencp

pytestmark = pytest.mark.filterwarnings("ignore")
LOG = sm.families.links.Log()


def words(results):
    return " ".join(str(results).split())


def nearest(data, **options):
    return quick("y ~ b", data, model=KNeighborsRegressor(1), **options)


@pytest.mark.parametrize(
    ("n_sites", "rows_each", "advice"),
    [(37, 1, "37 sites"), (25, 3, "25 sites"), (41, 1, "40 sites"), (8, 1, "8 sites 2 times")],
)
def test_no_more_revisits_are_advised_than_there_are_sites(plots, n_sites, rows_each, advice):
    data = plots.head(n_sites * rows_each).copy()
    data[XY] = np.tile(plots[XY].head(n_sites), (rows_each, 1))
    assert f"Revisit {advice} (replicate=" in words(nearest(data))


def test_revisits_are_advised_in_place_of_a_given_covariance(plots):
    assert "(replicate=, in place of cov=)" in words(nearest(plots))
    assert "(replicate=)" in words(nearest(plots, cov="reml"))


def test_a_map_is_not_offered_to_rank_by_where_there_is_none(plots):
    with pytest.raises(ValueError, match=r"Use one of 'gencp', 'kfold'\.$"):
        compare("y ~ a", plots, XY, cov=COV, cv="kfold", rank_by="best")


def test_a_tiny_survey_can_be_revisited_as_advised(plots):
    data = plots.head(8)
    repeats = list(data.y.to_numpy() + np.random.default_rng(0).normal(size=(2, 8)))
    assert nearest(data, replicate=repeats, cov="reml").mse_range is None


def test_a_third_coordinate_is_not_advised_where_there_is_one(plots):
    twice = pd.concat([plots, plots.assign(y=plots.y + plots.b)])
    assert "as a third coordinate" in words(quick("y ~ a", twice))
    text = words(quick("y ~ a", twice, [*XY, "k"]))
    assert "distinct points" in text
    assert "as a third coordinate" not in text


@pytest.mark.parametrize(
    ("family", "response", "direct"),
    [
        ("tweedie", "count", partial(sm.GLM, family=sm.families.Tweedie(var_power=1.5))),
        ("Gamma", "y", partial(sm.GLM, family=sm.families.Gamma(LOG))),
        ("inverse.gaussian", "y", partial(sm.GLM, family=sm.families.InverseGaussian(LOG))),
        ("negative binomial", "count", sm.NegativeBinomial),
        ("nb", "count", sm.NegativeBinomial),
        ("zip", "count", sm.ZeroInflatedPoisson),
        ("quasipoisson", "count", sm.Poisson),
        ("logistic", "seen", sm.Logit),
        ("binomial(link='probit')", "seen", sm.Probit),
        ("normal", "y", sm.OLS),
        ("student-t", "y", sm.RLM),
        (sm.families.Poisson(), "count", sm.Poisson),
        (sm.families.Binomial, "seen", sm.Logit),
        (sm.families.Gamma(), "y", partial(sm.GLM, family=sm.families.Gamma())),
    ],
)
def test_the_advice_for_another_softwares_family_gives_its_model(plots, family, response, direct):
    rng = np.random.default_rng(0)
    plots["count"] = rng.negative_binomial(2, 2 / (2 + plots.a))
    plots["seen"] = (rng.normal(size=80) < plots.a - 3).astype(int)
    with pytest.raises(ValueError, match="not recognised") as refusal:
        gencp(f"{response} ~ a", plots, XY, family=family)
    advised = re.findall(
        r"Use (family='\w+')|(model=partial\(.*\)|model=[\w.]+)", str(refusal.value)
    )
    options = eval(f"dict({', '.join(map(''.join, advised))})", {"sm": sm, "partial": partial})
    res = quick(f"{response} ~ a", plots, n_draws=2, **options)
    expected = (
        direct(plots[response], sm.add_constant(plots.a)).fit().predict(sm.add_constant(plots.a))
    )
    np.testing.assert_allclose(res.fittedvalues, expected, rtol=1e-3)


@pytest.mark.parametrize("family", ["poison", None, ["poisson"]])
def test_any_other_family_gets_the_choices(plots, family):
    with pytest.raises(ValueError, match="Use one of 'gaussian', 'poisson', 'binomial'"):
        gencp("y ~ a", plots, XY, family=family)


def test_a_few_cores_get_a_fold_each_however_the_scheme_is_named(plots):
    plots[XY] = np.tile(plots[XY].head(4), (20, 1))
    res = gencp("y ~ b", plots, [*XY, "a"], cov=COV, cv={"cores": "spatial"})
    core = np.arange(80) % 4
    expected = np.empty(80)
    for held in range(4):
        line = np.polyfit(plots.b[core != held], plots.y[core != held], 1)
        expected[core == held] = np.polyval(line, plots.b[core == held])
    np.testing.assert_allclose(res.held_out["cores"], expected)
