"""What the estimators need to know about the noise of the two surveys.

F = Cov(Y - Y*, Y) is the *fresh* noise: the part that a new survey draws again.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from spatialcp._covariance.matern import Matern
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.influence import Influence
from spatialcp._linalg.operators import Operator
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array, Matrix


class DrawPlan(NamedTuple):
    """The first draws, and the Monte Carlo error aimed at, as a share of the standard error."""

    first: int
    share: float


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What having to estimate the noise adds to a standard error and its interval."""

    parameter_covariance: Array | None = None
    influence: Influence | None = None  # of the response on those parameters
    kurtosis: float = 0.0  # the nuggets' excess
    of_log_size: float = 0.0  # the variance of the logarithm of a size that repeats showed
    is_skewed: bool = False  # the estimate's distribution


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise(ABC):
    """A subclass gives the two matrices, and overrides whatever else is not so of it."""

    kind: str  # the name by which a summary describes it
    on_rows: MaternOnRows | None = None
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    draws: DrawPlan | None = None  # unless the covariance of the draws decides
    units: Array | float = 1.0  # the response is these times what the Matérn describes

    # What sets the size of F: a "matern", a "matrix", the "changes" between surveys, or
    # the variance that the "family" gives a mean.
    source: ClassVar[str]

    @property
    @abstractmethod
    def total(self) -> Operator:
        """Cov(Y)."""

    @property
    @abstractmethod
    def spread(self) -> Operator:
        """F if that is a covariance; otherwise F inv(Cov(Y)) F'."""

    @property
    def matern(self) -> Matern | None:
        return self.on_rows.matern if self.on_rows else None

    @property
    def fit(self) -> MaternFit | None:
        return self.on_rows.fit if self.on_rows else None

    @property
    def knows_total(self) -> bool:
        return True

    @property
    def approximate(self) -> bool:
        """Whether F or Cov(Y) is Vecchia's approximation."""
        return False

    @property
    def fresh_is_covariance(self) -> bool:
        return True

    @property
    def excess(self) -> Array | None:
        """Cov(Y*) - Cov(Y), unless that is zero."""
        return None

    @property
    def shares_field(self) -> bool:
        """Whether a new survey meets the same field."""
        return False

    @property
    def largest_noise_scale(self) -> float | None:
        """The multiple of F at which all the noise is fresh, where `parts` cannot tell."""
        return None

    @property
    def dispersion(self) -> float:
        """The nugget over a family's own variance, if it is clearly more; otherwise 1."""
        return 1.0

    def fresh(self, columns: Matrix, *, transposed: bool = False) -> Matrix:
        """F @ columns."""
        return self.spread.multiply(columns)

    def fresh_slopes(self, columns: Matrix) -> list[Matrix | None]:
        """The derivative of F @ columns in each estimated parameter; None if zero."""
        return []

    def parts(self, columns: Matrix) -> tuple[Matrix, Matrix] | None:
        """The products of the nugget and of the field, if either could be fresh."""
        return None

    def perturbations(self, seed: int, alpha: float, *, all_noise: bool = False) -> Perturbations:
        """Draws of all the noise, or of the least that reveals the penalty."""
        added = (self.total if all_noise else self._least_noise()).factorised
        is_fresh = self.fresh_is_covariance and added is self.spread
        return Perturbations(added, None if is_fresh else self.fresh, seed, alpha)

    def _least_noise(self) -> Operator:
        is_usable = self.fresh_is_covariance and self.spread.diagonal.any()
        return self.spread if is_usable else self.total
