"""One object for each family of responses. Nothing outside this package asks which it has."""

from typing import Any

from spatialcp._checks import check_choice
from spatialcp._families.amounts import Amounts
from spatialcp._families.base import FAMILIES, Family
from spatialcp._families.binomial import Binomial
from spatialcp._families.gaussian import Gaussian
from spatialcp._families.other_names import refuse_other_softwares_family
from spatialcp._families.poisson import Poisson

FAMILIES.update({kind.name: kind() for kind in (Gaussian, Poisson, Binomial, Amounts)})


def chosen_family(name: Any) -> Family:
    """By the `family` argument."""
    choices = [choice for choice in FAMILIES if choice != Amounts.name]
    if not (isinstance(name, str) and name in choices):
        refuse_other_softwares_family(name)
    return FAMILIES[check_choice("family", name, choices)]
