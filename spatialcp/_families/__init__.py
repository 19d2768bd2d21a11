"""One object for each family of responses. Nothing outside this package asks which it has."""

from spatialcp._families.base import Family, Gaussian
from spatialcp._families.binomial import Binomial
from spatialcp._families.discrete import LEAST_MEAN, DiscreteNoise
from spatialcp._families.poisson import Amounts, Poisson

FAMILIES: dict[str, Family] = {kind.name: kind() for kind in (Gaussian, Poisson, Binomial)}
AMOUNTS = FAMILIES[Amounts.name] = Amounts()
