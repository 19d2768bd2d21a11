"""The AUC counts only pairs that one fit predicted."""

import numpy as np
import pytest
from reference import COV, XY

from spatialcp import gencp

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
OPTIONS = {"family": "binomial", "cov": COV, "n_draws": 2, "random_state": 0}


@pytest.fixture
def patchy(plots):
    """Events are commoner in the east, so a fit without the east predicts fewer."""
    rng = np.random.default_rng(0)
    chance = 1 / (1 + np.exp(-(plots.east - 5) / 2 - plots.b))
    hits = rng.binomial(plots.k, chance)
    seen = (rng.uniform(size=80) < chance).astype(int)
    return plots.assign(seen=seen, hits=hits, misses=plots.k - hits, strip=plots.east // 2.5)


def share_in_order(predicted, events, others, is_compared):
    """Of all pairs of an event and a non-event. A tie counts half."""
    pairs = np.outer(events, others) * is_compared
    in_order = (1 + np.sign(np.subtract.outer(predicted, predicted))) / 2
    return (pairs * in_order).sum() / pairs.sum()


def test_a_constant_scores_a_half_on_spatial_folds(patchy):
    res = gencp("seen ~ 1", patchy, XY, cv="spatial", **OPTIONS)
    pooled = share_in_order(res.held_out.spatial.to_numpy(), patchy.seen, 1 - patchy.seen, True)
    assert pooled < 0.4
    assert res.cv_scores().auc["spatial"] == pytest.approx(0.5)


@pytest.mark.parametrize("has_trials", [False, True])
def test_a_model_scores_its_share_of_the_pairs_within_folds(patchy, has_trials):
    if has_trials:
        response, events, others = "cbind(hits, misses)", patchy.hits, patchy.misses
    else:
        response, events, others = "seen", patchy.seen, 1 - patchy.seen
    res = gencp(f"{response} ~ b", patchy, XY, cv="strip", **OPTIONS)
    strips = patchy.strip.to_numpy()
    predicted = res.held_out["strip"].to_numpy()
    expected = share_in_order(predicted, events, others, np.equal.outer(strips, strips))
    assert res.cv_scores().auc["strip"] == pytest.approx(expected)
    assert abs(expected - share_in_order(predicted, events, others, True)) > 0.05


def test_folds_that_hold_no_pair_have_no_auc(patchy):
    apart = patchy.seen * 2 + patchy.index % 2
    res = gencp("seen ~ b", patchy, XY, cv={"apart": apart}, **OPTIONS)
    assert np.isnan(res.cv_scores().auc["apart"])
