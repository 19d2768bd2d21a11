"""Read a response of presences, two labels, or successes and failures."""

import numpy as np
import pandas as pd

from spatialcp._formula.design import LeftSide
from spatialcp._inputs.response import Response, refuse_rows, whole_counts
from spatialcp._notices import counted, listed
from spatialcp._typing import Array


def read_trials(left: LeftSide, index: pd.Index) -> Response:
    counts = whole_counts(left, index, "binomial", "Write cbind(successes, trials - successes).")
    trials = counts.sum(axis=1)
    is_empty = trials == 0
    if is_empty.any():
        raise ValueError(
            f"{left.name} has no trials in {counted(is_empty.sum(), 'row')} (index "
            f"{listed(index[is_empty])}), so nothing was observed there. Remove them."
        )
    return Response(
        values=counts[:, 0] / trials,
        trials=trials,
        event=f"a success, the first column of {left.name}",
    )


def read_events(left: LeftSide, index: pd.Index) -> Response:
    if left.levels is None:
        return _from_numbers(left, index)
    return _from_levels(left, left.levels)


def _from_numbers(left: LeftSide, index: pd.Index) -> Response:
    """Of any two whole numbers, the larger is the event."""
    values = left.values[:, 0]
    distinct = np.unique(values)
    if len(distinct) > 2 or (distinct % 1).any():
        need = "family='binomial' needs 0 or 1, or two labels"
        remedy = "Give shares as cbind(successes, failures), and counts as I(count > 0)."
        refuse_rows(left, ~np.isin(left.values, (0, 1)), index, need, remedy)
    labels = [f"{value:.15g}" for value in distinct]
    return _single_trials(values > distinct[0], labels, event=f"{left.name} = {labels[-1]}")


def _from_levels(left: LeftSide, levels: list[str]) -> Response:
    """The last level is the event."""
    if len(levels) > 2:
        raise ValueError(
            f"family='binomial' needs two labels, but {left.name} has {len(levels)}: "
            f"{listed(levels)}. Name the event, as in I({left.name} == {levels[0]!r}) ~ ..."
        )
    last = levels[-1]
    shown = last if last == "True" else repr(last)
    return _single_trials(left.values[:, 0], levels, event=f"{left.name} = {shown}")


def _single_trials(is_event: Array, labels: list[str], event: str) -> Response:
    return Response(
        values=is_event.astype(float),
        trials=np.ones(len(is_event)),
        event=event,
        labels=tuple(labels),
    )
