"""Read the columns of `replicate` as the response is read."""

from typing import Any

import numpy as np

from spatialcp._formula.design import LeftSide
from spatialcp._formula.formula import Formula
from spatialcp._inputs.replicate_checks import check_like_response, check_separate
from spatialcp._inputs.response import ResponseReader
from spatialcp._notices import Notices, listed
from spatialcp._sites.sites import Sites
from spatialcp._tables.columns import read_column
from spatialcp._tables.oddities import warn_if_suspicious
from spatialcp._tables.table import Table
from spatialcp._typing import Array


def read_repeats(
    replicates: list[Any],
    table: Table,
    kept: Array,
    formula: Formula,
    left: LeftSide,
    family: ResponseReader,
    sites: Sites | None,
    notices: Notices,
) -> Array | None:
    """The repeat columns, on the scale of the formula's response, whose values are `left`."""
    if not replicates:
        return None
    index = table.index[kept]
    columns = [read_column(table.vector(replicate, "replicate")) for replicate in replicates]
    parts = [left.values]
    masks = [np.ones(len(kept), dtype=bool)]
    for column in columns:
        warn_if_suspicious(column, notices)
        check_like_response(column, kept, formula.repeated_column(), sites)
        given = column.values.iloc[kept].rename(column.name)
        parts.append(formula.left_side_from(given, index, left))
        masks.append(given.notna().to_numpy())
    is_seen = np.array(masks)  # a row for each survey, the response's first

    # Read beside the response, so that their labels mean what the response's do.
    names = listed((column.name for column in columns), 12)
    stacked = LeftSide(
        name=f"{left.name} (with replicate {names})", values=np.vstack(parts), levels=left.levels
    )
    _, rows = np.nonzero(is_seen)
    surveys = np.full(is_seen.shape, np.nan)
    surveys[is_seen] = family.read(stacked, index[rows]).values

    is_trials = left.values.shape[1] == 2
    for k, column in enumerate(columns, 1):
        shared = surveys[:, is_seen[k]]
        check_separate(column, shared[k], earlier=shared[:k], is_trials=is_trials)
    return surveys[1:].T.copy()
