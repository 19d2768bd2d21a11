"""One object for each family of responses. Nothing outside this package asks which it has."""

from spatialcp._families.amounts import Amounts
from spatialcp._families.base import Family
from spatialcp._families.binomial import Binomial
from spatialcp._families.gaussian import Gaussian
from spatialcp._families.poisson import Poisson

FAMILIES: dict[str, Family] = {kind.name: kind() for kind in (Gaussian, Poisson, Binomial)}
AMOUNTS = FAMILIES[Amounts.name] = Amounts()
