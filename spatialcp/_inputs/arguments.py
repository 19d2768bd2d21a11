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
        given = self.replicate
        is_list = isinstance(given, list | tuple | pd.Index) and len(given)
        if is_list and all(isinstance(item, str) or np.ndim(item) == 1 for item in given):
            return list(given)
        return [] if given is None else [given]

    @property
    def named_columns(self) -> list[Hashable]:
        others = [self.nugget, self.train, self.test, self.weights, self.groups, self.survey]
        others += [self.site, *self.fold_columns]
        named = [value for value in [*others, *self.replicates] if isinstance(value, str)]
        return [*coordinate_columns(self.coords), *named]
