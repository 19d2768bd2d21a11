"""The arguments that do not describe rows, checked before any work is done."""

import numbers
from dataclasses import dataclass
from typing import Any

from spatialcp._checks import check_choice, check_count, check_memory, check_number
from spatialcp._covariance.reml import MOST_DENSE_ROWS
from spatialcp._estimators.estimates import METHODS


class _Unstated(str):
    """A default that can be told from the same word typed by the user."""


DEFAULT_NOISE = _Unstated("shared")


@dataclass(frozen=True)
class NoiseSettings:
    cov: Any = "reml"
    noise: str = DEFAULT_NOISE
    trend: str = "auto"
    smoothness: float | None = None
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

    @property
    def shared(self) -> bool:
        return self.noise in ("shared", "ssn")

    @property
    def noise_is_stated(self) -> bool:
        return not isinstance(self.noise, _Unstated)

    def is_dense(self, n: int) -> bool:
        if self.approximation == "dense":
            check_memory(
                12 * n**2,
                f"A dense covariance for {n:,} rows",
                "Use approximation='auto' with method='auto', which needs no n x n matrix.",
            )
        return self.approximation == "dense" or (
            self.approximation == "auto" and n <= MOST_DENSE_ROWS
        )


@dataclass(frozen=True)
class RunSettings:
    method: str
    refit: str
    alpha: float
    n_draws: int | str
    seed: int
    n_jobs: int | None
    progress: bool | str

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("refit", self.refit, ["w", "y"])
        check_number("alpha", self.alpha)
        if self.n_draws != "auto":
            check_count("n_draws", self.n_draws, 2)
        if self.n_jobs is not None and not (
            isinstance(self.n_jobs, numbers.Integral) and self.n_jobs != 0
        ):
            raise ValueError(
                f"n_jobs={self.n_jobs!r} is not valid. Give a number of workers, -1 for one "
                "a core, or None."
            )
        if self.refit == "y" and self.method in ("by", "efron"):
            raise ValueError(
                f"refit='y' is not defined for method={self.method!r}. Use refit='w', or "
                "method='auto'."
            )

    @property
    def is_printed_form(self) -> bool:
        return self.method in ("paper", "trace")
