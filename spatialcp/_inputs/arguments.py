"""The arguments of a call that describe rows."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._sites.reading import coordinate_columns


@dataclass(frozen=True)
class RowArguments:
    """The arguments of a call that describe rows, as the user gave them."""

    coords: Any = None
    lonlat: bool | None = None
    replicate: Any = None
    nugget: Any = None
    train: Any = None
    test: Any = None
    weights: Any = None
    groups: Any = None
    predict_at: Any = None
    variance: Any = "auto"
    survey: Any = None
    site: Any = None
    fold_columns: tuple[str, ...] = ()

    @property
    def replicates(self) -> list[Any]:
        if self.replicate is None:
            return []
        if _is_list_of_columns(self.replicate):
            return list(self.replicate)
        return [self.replicate]

    @property
    def named_columns(self) -> list[Hashable]:
        given = [
            self.nugget,
            self.train,
            self.test,
            self.weights,
            self.groups,
            self.survey,
            self.site,
            *self.fold_columns,
            *self.replicates,
        ]
        names = [value for value in given if isinstance(value, str)]
        return [*coordinate_columns(self.coords), *names]


def _is_list_of_columns(given: Any) -> bool:
    """And not one column's values."""
    if not isinstance(given, list | tuple | pd.Index) or len(given) == 0:
        return False
    return all(isinstance(item, str) or np.ndim(item) == 1 for item in given)
