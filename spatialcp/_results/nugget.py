"""What a fitted nugget can be trusted for."""

import numpy as np

from spatialcp._covariance.matern import Matern, record_of
from spatialcp._results.findings import Context, Findings

_NONE = 1e-6  # of the noise's variance; a search may stop this near the bound, and not on it
_STIFF = 0.5  # effective df for each training row, below which residuals still show the noise


def has_fitted_nugget(matern: Matern | None) -> bool:
    record = record_of(matern)
    return bool(record.method) and "nugget" not in record.fixed


def rests_on_collapsed_nugget(models: list[Findings]) -> bool:
    """Whether their order at these sites is only that of their training errors, and could change.

    Under shared noise each penalty is in proportion to the nugget, so with none the model that
    follows the data most closely comes first.
    """
    leader, *rivals = sorted(models, key=lambda found: found.mse)
    if not _has_collapsed(leader.context):
        return False
    return not all(_leads_at_any_nugget(leader, rival) for rival in rivals)


def _has_collapsed(context: Context) -> bool:
    matern = context.matern
    if matern is None or context.noise_kind != "shared" or not has_fitted_nugget(matern):
        return False
    variance = min(matern.sill, float(context.response.var()))
    return context.n_copies > 0 or matern.nugget <= _NONE * variance


def _leads_at_any_nugget(leader: Findings, rival: Findings) -> bool:
    """The nugget is at most the residual variance of a stiff model, which bounds its penalty."""
    n = leader.context.n_train
    is_stiff = leader.df < _STIFF * n  # false of a NaN
    if not is_stiff:
        return False
    largest_nugget = leader.train_mse * n / (n - leader.df)
    extra_df = leader.df - np.nan_to_num(rival.df)
    return bool(rival.mse - leader.mse >= 2 * largest_nugget * extra_df / n)
