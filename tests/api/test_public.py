"""The public names."""

import doctest

import pytest

import spatialcp


def test_every_public_name_has_an_example():
    for module in (spatialcp, spatialcp.cv, spatialcp.datasets, spatialcp.simulate):
        for name in set(module.__all__) - {"cv", "datasets", "simulate"}:
            assert ">>>" in getattr(module, name).__doc__, name


@pytest.mark.parametrize("name", ["RelaxedLasso", "ParametricBagging", "ParametricForest"])
def test_examples_of_the_classes_that_load_on_first_use(name):
    example = doctest.DocTestParser().get_doctest(getattr(spatialcp, name).__doc__, {}, name, "", 0)
    assert doctest.DocTestRunner().run(example).failed == 0
