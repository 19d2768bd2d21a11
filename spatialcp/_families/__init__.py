"""One object for each family of responses. Nothing outside this package asks which it has."""

from spatialcp._checks import check_choice
from spatialcp._families.amounts import Amounts
from spatialcp._families.base import FAMILIES, Family
from spatialcp._families.binomial import Binomial
from spatialcp._families.gaussian import Gaussian
from spatialcp._families.poisson import Poisson

FAMILIES.update({kind.name: kind() for kind in (Gaussian, Poisson, Binomial, Amounts)})


def chosen_family(name: str) -> Family:
    """By the `family` argument."""
    choices = (choice for choice in FAMILIES if choice != Amounts.name)
    return FAMILIES[check_choice("family", name, choices)]
