"""A call's arguments, checked before any work is done."""

import numbers
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from spatialcp._checks import check_choice, check_count, check_memory, check_number, resolve_seed
from spatialcp._covariance.matern import Matern
from spatialcp._estimators.refits import METHODS
from spatialcp._families import chosen_family
from spatialcp._families.base import Family
from spatialcp._fitting.settings import CovarianceSettings
from spatialcp._inputs.arguments import RowArguments
from spatialcp.cv._argument import fold_columns


@dataclass(frozen=True)
class Settings:
    """A call's arguments, other than its formulas, models and data."""

    rows: RowArguments
    family: Family
    covariance: CovarianceSettings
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
        check_choice("method", self.method, METHODS)
        check_choice("refit", self.refit, ["w", "y"])
        check_number("alpha", self.alpha)
        if self.n_draws != "auto":
            check_count("n_draws", self.n_draws, 2)
        is_worker_count = isinstance(self.n_jobs, numbers.Integral) and self.n_jobs != 0
        if self.n_jobs is not None and not is_worker_count:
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

    @property
    def gaussian_arguments(self) -> dict[str, str]:
        """Those given that presume Gaussian noise, each as a message would name it."""
        covariance = self.covariance
        given = {}
        if not covariance.shared:
            given["noise"] = f"noise={covariance.noise!r}"
        if self.rows.nugget is not None:
            given["nugget"] = "nugget="
        if not (covariance.fits_by_likelihood or isinstance(covariance.cov, Matern)):
            given["cov"] = "cov, other than 'reml' or a Matern,"
        if self.method != "auto":
            given["method"] = f"method={self.method!r}"
        if self.refit == "y":
            given["refit"] = "refit='y'"
        if np.ndim(self.rows.weights) == 2:
            given["weights"] = "A matrix of weights"
        return given

    def check_size(self, n: int) -> None:
        """Refuse what cannot fit in memory, before any slow work."""
        self.covariance.is_dense(n)  # refuses a dense covariance that is too large
        if self.n_draws != "auto":
            count = int(self.n_draws)
            # The standard error takes the product of every two draws.
            n_floats = count * (8 * n + 4 * count)
            check_memory(n_floats, f"n_draws={count:,} on {n:,} rows", "Use fewer.")


def sort_arguments(call: dict[str, Any]) -> Settings:
    """Divide a public function's arguments among the records that take them."""
    rows = _filled(RowArguments, call, fold_columns=fold_columns(call.get("cv")))
    family = chosen_family(call.get("family", "gaussian"))
    seed = resolve_seed(call["random_state"])
    covariance = _filled(CovarianceSettings, call)
    settings: Settings = _filled(
        Settings, call, rows=rows, family=family, covariance=covariance, seed=seed
    )
    family.refuse_arguments(settings.gaussian_arguments)
    if not settings.is_printed_form:
        return settings
    if covariance.approximation == "vecchia":
        raise ValueError(
            f"method={settings.method!r} needs the dense covariance, but "
            "approximation='vecchia'. Use method='auto'."
        )
    return replace(settings, covariance=replace(covariance, approximation="dense"))


def _filled(record: Any, call: dict[str, Any], **others: Any) -> Any:
    """A record with those of the call's arguments that are its fields, and `others`."""
    taken = {field.name: call[field.name] for field in fields(record) if field.name in call}
    return record(**(taken | others))
