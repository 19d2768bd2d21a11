"""A family is one class, and the rest of the package never asks for it by name."""

import ast
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm

import spatialcp
from spatialcp import gencp
from spatialcp._families import FAMILIES
from spatialcp._families.base import Family
from spatialcp._families.linked import LinkedFamily
from spatialcp._families.links import Link
from spatialcp._families.poisson import Poisson

ROOT = Path(spatialcp.__file__).parent
NODES = {
    path: list(ast.walk(ast.parse(path.read_text("utf-8"))))
    for path in ROOT.rglob("*.py")
    if "_compat" not in path.parts  # whose code is frozen
}


class RootCounts(Poisson):
    name = "roots"
    link = Link(name="square-root", linear=np.sqrt, mean=np.square, variance=np.asarray)
    output = "mean"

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


def test_no_other_package_tests_a_familys_attributes():
    def conditions(node):
        if isinstance(node, ast.If | ast.IfExp | ast.While):
            return [node.test]
        if isinstance(node, ast.Compare):
            return [node.left, *node.comparators]
        if isinstance(node, ast.UnaryOp):
            return [node.operand]
        return node.values if isinstance(node, ast.BoolOp) else []

    asking = [
        f"{path.name}:{part.lineno}"
        for path, nodes in NODES.items()
        if "_families" not in path.parts
        for node in nodes
        for part in conditions(node)
        if isinstance(part, ast.Attribute)
        and re.search(r"(family|FAMILIES\[.*\])$", ast.unparse(part.value))
        and "statsmodels" not in path.name  # whose families are that library's
    ]
    assert not asking


@pytest.mark.parametrize("base", [Family, LinkedFamily])
def test_a_new_family_must_choose_its_noise_and_its_intervals(base):
    assert {"noise", "forecast", "expectation"} <= base.__abstractmethods__


def test_no_two_classes_share_a_name():
    classes = (node for nodes in NODES.values() for node in nodes if isinstance(node, ast.ClassDef))
    names = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in names.items() if count > 1] == []
