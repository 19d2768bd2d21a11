"""Read a response of presences, two labels, or successes and failures."""

import numpy as np
import pandas as pd

from spatialcp._formula.design import LeftSide
from spatialcp._inputs.response import Response, refuse_rows, whole_counts
from spatialcp._notices import counted, listed


def read_trials(left: LeftSide, labels: pd.Index) -> Response:
    counts = whole_counts(left, labels, "binomial", "Write cbind(successes, trials - successes).")
    trials = counts.sum(axis=1)
    if not trials.all():
        raise ValueError(
            f"{left.name} has no trials in {counted((trials == 0).sum(), 'row')} (index "
            f"{listed(labels[trials == 0])}), so nothing was observed there. Remove them."
        )
    return Response(
        values=counts[:, 0] / trials,
        trials=trials,
        event=f"a success, the first column of {left.name}",
    )


def read_events(left: LeftSide, labels: pd.Index) -> Response:
    values = left.values[:, 0]
    levels = left.levels
    if levels is None:
        distinct = np.unique(values)
        if len(distinct) > 2 or (distinct % 1).any():
            remedy = "Give shares as cbind(successes, failures), and counts as I(count > 0)."
            need = "family='binomial' needs 0 or 1, or two labels"
            refuse_rows(left, ~np.isin(left.values, (0, 1)), labels, need, remedy)
        levels = [f"{value:.15g}" for value in distinct]
        values = values > distinct[0]
    if len(levels) > 2:
        raise ValueError(
            f"family='binomial' needs two labels, but {left.name} has {len(levels)}: "
            f"{listed(levels)}. Name the event, as in I({left.name} == {levels[0]!r}) ~ ..."
        )
    label = repr(levels[-1]) if left.levels and levels[-1] != "True" else levels[-1]
    event = f"{left.name} = {label}"
    return Response(
        values=values.astype(float), trials=np.ones(len(values)), event=event, labels=tuple(levels)
    )
