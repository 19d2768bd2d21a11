"""The arguments of a call that describe its covariance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialcp._checks import check_choice, check_memory, check_number
from spatialcp._covariance.matern import Matern, record_of
from spatialcp._covariance.solvers import MOST_DENSE_ROWS


class _Unstated(str):
    """A default that can be told from the same word typed by the user."""


DEFAULT_NOISE = _Unstated("shared")


@dataclass(frozen=True)
class CovarianceSettings:
    cov: Any = "reml"
    noise: str = DEFAULT_NOISE
    trend: str = "auto"
    smoothness: float | None = None
    variance: str = "auto"
    anisotropy: bool | str = "auto"
    approximation: str = "auto"

    def __post_init__(self) -> None:
        check_choice("noise", self.noise, ["shared", "ssn", "independent", "nsn"])
        check_choice("trend", self.trend, ["auto", "linear"])
        check_choice("approximation", self.approximation, ["auto", "dense", "vecchia"])
        if isinstance(self.cov, str):
            check_choice("cov", self.cov, ["reml", "variogram"])
        if self.smoothness is not None:
            check_number("smoothness", self.smoothness, below=50)
            if not isinstance(self.cov, str):
                raise ValueError(
                    f"smoothness={self.smoothness!r} fixes a parameter of a covariance fit, "
                    "but cov is given. Leave out one of them."
                )
        self._check_variance()
        self._check_anisotropy()
        if not self.fits_by_likelihood:
            self._check_cov_has_the_shape()

    def _check_variance(self) -> None:
        is_word = isinstance(self.variance, str) and self.variance in ("auto", "constant")
        if not (is_word or self.has_variance_formula):
            raise ValueError(
                f"variance={self.variance!r} is not recognised. Use 'auto', 'constant', or a "
                "formula such as '~ depth + lab'; give known variances as nugget=."
            )

    def _check_anisotropy(self) -> None:
        if not (isinstance(self.anisotropy, bool | np.bool_) or str(self.anisotropy) == "auto"):
            raise ValueError(
                f"anisotropy={self.anisotropy!r} is not valid. Give 'auto', True or False."
            )

    def _check_cov_has_the_shape(self) -> None:
        """Without REML, `variance` and `anisotropy` can only say what is so already."""
        matern = self.cov if isinstance(self.cov, Matern) else None
        if self.has_variance_formula and not record_of(matern).drivers:
            raise _needs_reml("variance", self.variance)
        is_stretched = matern is not None and (matern.ratio < 1 or matern.third_range is not None)
        if self.anisotropy != "auto" and self.anisotropy != is_stretched:
            raise _needs_reml("anisotropy", self.anisotropy)

    @property
    def fits_by_likelihood(self) -> bool:
        return isinstance(self.cov, str) and self.cov == "reml"

    @property
    def has_matern(self) -> bool:
        return isinstance(self.cov, str | Matern)

    @property
    def has_variance_formula(self) -> bool:
        return isinstance(self.variance, str) and self.variance.lstrip().startswith("~")

    @property
    def shared(self) -> bool:
        return self.noise in ("shared", "ssn")

    @property
    def noise_is_stated(self) -> bool:
        return not isinstance(self.noise, _Unstated)

    def is_dense(self, n: int) -> bool:
        if self.approximation != "dense":
            return self.approximation == "auto" and n <= MOST_DENSE_ROWS
        advice = "Use approximation='auto' with method='auto', which needs no n x n matrix."
        check_memory(12 * n**2, f"A dense covariance for {n:,} rows", advice)
        return True


def _needs_reml(argument: str, value: object) -> ValueError:
    return ValueError(
        f"{argument}={value!r} shapes a covariance that is fitted by "
        f"REML, and cov is not one. Leave out {argument}, or use cov='reml'."
    )
