"""What the estimators need to know about the noise of the two surveys.

F = Cov(Y - Y*, Y) is the *fresh* noise: the part that a new survey draws again.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.matern import Matern
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.influence import Influence
from spatialcp._linalg.operators import Operator
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array, Matrix


class DrawPlan(NamedTuple):
    """The first draws, and the Monte Carlo error aimed at, as a share of the standard error."""

    first: int
    share: float


class Noise(ABC):
    kind: str  # the name by which a summary describes it
    matern: Matern | None = None
    fit: MaternFit | None = None
    layout: Layout | None = None
    nuggets: Array | None = None
    kurtosis = 0.0  # the nuggets' excess
    influence: Influence | None = None
    parameter_covariance: Array | None = None
    excess: Array | None = None  # Cov(Y*) - Cov(Y)
    shared_fraction = 0.0  # of the field
    approximate = is_skewed = False  # the latter of the estimate's distribution
    is_assumed = False  # whether the Matérn alone sets the penalty, by the `noise` argument
    draws: DrawPlan | None = None  # unless the covariance of the draws decides
    units: Any = 1.0  # the response is these times what the Matérn describes
    dispersion = 1.0
    least_mean = 0.0
    scale = 1.0  # F over the family's own variance
    largest_noise_scale: float | None = (
        None  # of F, were all the noise fresh; where `parts` cannot tell
    )
    knows_total = fresh_is_covariance = True

    @property
    @abstractmethod
    def total(self) -> Operator:
        """Cov(Y)."""

    @property
    @abstractmethod
    def spread(self) -> Operator:
        """F if that is a covariance; otherwise F inv(Cov(Y)) F'."""

    def fresh(self, columns: Matrix, transposed: bool = False) -> Matrix:
        """F @ columns."""
        return self.spread.multiply(columns)

    def fresh_slopes(self, columns: Matrix) -> list[Matrix | None]:
        """The derivative of F @ columns in each estimated parameter; None if zero."""
        return []

    def parts(self, columns: Matrix) -> tuple[Matrix, Matrix] | None:
        """The products of the nugget and of the field, if the noise divides into them."""
        return None

    def perturbations(self, seed: int, alpha: float, all_noise: bool = False) -> Perturbations:
        """Draws of all the noise, or of the least that reveals the penalty."""
        added = (self.total if all_noise else self._least_noise()).factorised
        is_fresh = self.fresh_is_covariance and added is self.spread
        return Perturbations(added, None if is_fresh else self.fresh, seed, alpha)

    def _least_noise(self) -> Operator:
        usable = self.fresh_is_covariance and self.spread.diagonal.any()
        return self.spread if usable else self.total
