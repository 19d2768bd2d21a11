"""One model's errors by every measure, with their intervals."""

import math

import numpy as np
import pandas as pd

from spatialcp._estimators.intervals import interval
from spatialcp._results.findings import Context, Findings


def fold_df(measure: str, context: Context) -> float:
    """The degrees of freedom of a standard error that rests on a few folds; else infinite."""
    n_folds = context.fold_counts.get(measure, 1)
    return n_folds - 1 if n_folds > 1 else math.inf


def estimate_interval(findings: Findings, alpha: float) -> tuple[float, float]:
    context = findings.context
    return interval(findings.mse, findings.se, alpha, skewed=context.skewed, df=context.interval_df)


def error_table(
    findings: Findings, alpha: float, map_interval: tuple[float, float] | None
) -> pd.DataFrame:
    rows = {"gencp": (findings.mse, findings.se, *estimate_interval(findings, alpha))}
    if findings.map and map_interval:
        rows["map"] = (findings.map.mse, findings.map.se, *map_interval)
    rows["training"] = (findings.train_mse, np.nan, np.nan, np.nan)
    scores = dict(findings.scores)
    if findings.repeat_score:
        scores["replicate"], _ = findings.repeat_score
    for name, (mse, se) in scores.items():
        df = fold_df(name, findings.context)
        rows[name] = (mse, se, *interval(mse, se, alpha, skewed=False, df=df))
    index = pd.Index(list(rows), name="estimate")
    return pd.DataFrame(list(rows.values()), index=index, columns=["mse", "se", "lower", "upper"])
