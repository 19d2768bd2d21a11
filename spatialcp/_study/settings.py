"""A call's arguments, checked before any work is done."""

import numbers
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from spatialcp._checks import check_choice, check_count, check_memory, check_number, resolve_seed
from spatialcp._covariance.matern import Matern, record_of
from spatialcp._estimators.estimates import METHODS
from spatialcp._fitting.problem import MOST_DENSE_ROWS
from spatialcp._inputs.gather import RowArguments
from spatialcp._inputs.response import FAMILIES
from spatialcp.cv._schemes import fold_columns


class _Unstated(str):
    """A default that can be told from the same word typed by the user."""


DEFAULT_NOISE = _Unstated("shared")


@dataclass(frozen=True)
class Settings:
    """The arguments that do not describe rows."""

    family: str = "gaussian"
    cov: Any = "reml"
    noise: str = DEFAULT_NOISE
    trend: str = "auto"
    smoothness: float | None = None
    variance: str = "auto"
    anisotropy: bool | str = "auto"
    approximation: str = "auto"
    method: str = "auto"
    refit: str = "w"
    alpha: float = 0.05
    n_draws: int | str = "auto"
    cv: Any = None
    rank_by: str = "gencp"
    seed: int = 0
    n_jobs: int | None = None
    progress: bool | str = "auto"

    def __post_init__(self) -> None:
        check_choice("family", self.family, FAMILIES)
        check_choice("noise", self.noise, ["shared", "ssn", "independent", "nsn"])
        check_choice("trend", self.trend, ["auto", "linear"])
        check_choice("approximation", self.approximation, ["auto", "dense", "vecchia"])
        check_choice("method", self.method, METHODS)
        check_choice("refit", self.refit, ["w", "y"])
        check_number("alpha", self.alpha)
        if isinstance(self.cov, str):
            check_choice("cov", self.cov, ["reml", "variogram"])
        if self.smoothness is not None:
            check_number("smoothness", self.smoothness, below=50)
            if not isinstance(self.cov, str):
                raise ValueError(
                    f"smoothness={self.smoothness!r} fixes a parameter of a covariance fit, "
                    "but cov is given. Leave out one of them."
                )
        self._check_shape_of_covariance()
        if self.n_draws != "auto":
            check_count("n_draws", self.n_draws, 2)
        if not (self.n_jobs is None or (isinstance(self.n_jobs, numbers.Integral) and self.n_jobs)):
            raise ValueError(
                f"n_jobs={self.n_jobs!r} is not valid. Give a number of workers, -1 for one "
                "a core, or None."
            )
        if self.refit == "y" and self.method in ("by", "efron"):
            raise ValueError(
                f"refit='y' is not defined for method={self.method!r}. Use refit='w', or "
                "method='auto'."
            )
        if self.is_printed_form and self.approximation == "vecchia":
            raise ValueError(
                f"method={self.method!r} needs the dense covariance, but "
                "approximation='vecchia'. Use method='auto'."
            )

    def _check_shape_of_covariance(self) -> None:
        if not (
            self.has_variance_formula
            or (isinstance(self.variance, str) and self.variance in ("auto", "constant"))
        ):
            raise ValueError(
                f"variance={self.variance!r} is not recognised. Use 'auto', 'constant', or a "
                "formula such as '~ depth + lab'; give known variances as nugget=."
            )
        if not (isinstance(self.anisotropy, bool | np.bool_) or str(self.anisotropy) == "auto"):
            raise ValueError(
                f"anisotropy={self.anisotropy!r} is not valid. Give 'auto', True or False."
            )
        if self.fits_by_likelihood:
            return
        matern = self.cov if isinstance(self.cov, Matern) else None
        is_stretched = bool(matern and (matern.ratio < 1 or matern.third_range))
        conflicts = {
            "variance": self.has_variance_formula and not record_of(matern).drivers,
            "anisotropy": self.anisotropy != "auto" and self.anisotropy != is_stretched,
        }
        for argument in filter(conflicts.get, conflicts):
            raise ValueError(
                f"{argument}={getattr(self, argument)!r} shapes a covariance that is fitted by "
                f"REML, and cov is not one. Leave out {argument}, or use cov='reml'."
            )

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

    @property
    def is_printed_form(self) -> bool:
        return self.method in ("paper", "trace")

    def check_size(self, n: int) -> None:
        """Refuse what cannot fit in memory, before any slow work."""
        self.is_dense(n)
        if self.n_draws != "auto":
            count = int(self.n_draws)
            # The standard error takes the product of every two draws.
            check_memory(
                count * (8 * n + 4 * count), f"n_draws={count:,} on {n:,} rows", "Use fewer."
            )

    def is_dense(self, n: int) -> bool:
        if self.approximation != "dense" and not self.is_printed_form:
            return self.approximation == "auto" and n <= MOST_DENSE_ROWS
        advice = "Use approximation='auto' with method='auto', which needs no n x n matrix."
        check_memory(12 * n**2, f"A dense covariance for {n:,} rows", advice)
        return True


def sort_arguments(call: dict[str, Any]) -> tuple[RowArguments, Settings]:
    """Divide a public function's arguments into those that describe rows, and the rest."""
    call = call | {
        "seed": resolve_seed(call["random_state"]),
        "fold_columns": fold_columns(call.get("cv")),
    }

    def taken_by(record: Any) -> Any:
        return record(**{f.name: call[f.name] for f in fields(record) if f.name in call})

    rows, settings = taken_by(RowArguments), taken_by(Settings)
    if settings.family != "gaussian":
        _refuse_gaussian_arguments(rows, settings)
    return rows, settings


def _refuse_gaussian_arguments(rows: RowArguments, settings: Settings) -> None:
    lasting = "whose new survey meets the same field"
    refused = {
        f"noise={settings.noise!r}": (not settings.shared, lasting),
        "replicate=": (rows.replicate is not None, "which takes one survey"),
        "survey=": (rows.survey is not None, "which takes one survey"),
        "nugget=": (rows.nugget is not None, "which sets the noise itself"),
        f"method={settings.method!r}": (settings.method != "auto", "whose noise is not Gaussian"),
        "refit='y'": (settings.refit == "y", "whose noise is not Gaussian"),
        "cov, other than 'reml' or a Matern,": (
            not (settings.fits_by_likelihood or isinstance(settings.cov, Matern)),
            "which sets the noise itself",
        ),
        "A matrix of weights": (np.ndim(rows.weights) == 2, "which is scored row by row"),
    }
    for argument, (is_given, reason) in refused.items():
        if is_given:
            raise ValueError(
                f"{argument} cannot be used with family={settings.family!r}, {reason}. Leave "
                "it out, or use family='gaussian' on a transformed response."
            )
