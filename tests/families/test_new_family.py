"""A family is one class, and the rest of the package never asks for it by name."""

import ast
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm

import spatialcp
from spatialcp import gencp
from spatialcp._families import FAMILIES
from spatialcp._families.poisson import Poisson

ROOT = Path(spatialcp.__file__).parent
NODES = {path: list(ast.walk(ast.parse(path.read_text("utf-8")))) for path in ROOT.rglob("*.py")}


class RootCounts(Poisson):
    name, link_name, output = "roots", "square-root", "mean"

    def link(self, means):
        return np.sqrt(means)

    def mean(self, linear):
        return linear**2

    def statsmodels(self):
        return sm.families.Poisson(sm.families.links.Sqrt())


@pytest.mark.filterwarnings("ignore:The Sqrt link")
def test_a_new_family_needs_no_other_change(plots, monkeypatch):
    monkeypatch.setitem(FAMILIES, "roots", family := RootCounts())
    plots["n"] = np.random.default_rng(0).poisson(plots.a**2)
    res = gencp("n ~ a", plots, ["east", "north"], family="roots", predict_at=plots, n_draws=4)
    direct = sm.GLM(plots.n, sm.add_constant(plots.a), family.statsmodels()).fit()
    np.testing.assert_allclose(res.map.predicted, direct.fittedvalues, rtol=1e-5)
    assert "square-root scale" in " ".join(str(res).split())


def test_no_comparison_names_a_family():
    asking = [
        f"{path.name}:{node.lineno}"
        for path, nodes in NODES.items()
        for node in nodes
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq)
        if any(getattr(part, "value", None) in list(FAMILIES) for part in ast.walk(node))
    ]
    assert not asking


def test_no_two_classes_share_a_name():
    classes = (node for nodes in NODES.values() for node in nodes if isinstance(node, ast.ClassDef))
    names = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in names.items() if count > 1] == []
