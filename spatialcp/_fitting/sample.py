"""The values that a covariance is fitted to."""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from spatialcp._covariance.layout import Layout
from spatialcp._typing import Array, Columns


@dataclass(frozen=True)
class Sample:
    """Value i belongs to the data's row ``rows[i]``.

    `candidates` are the columns that the nugget may vary with, on the data's rows.
    """

    layout: Layout
    values: Array
    design: Array
    rows: Array
    candidates: Columns = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def subset(self, keep: Array) -> "Sample":
        return replace(
            self,
            layout=self.layout.subset(keep),
            values=self.values[keep],
            design=self.design[keep],
            rows=self.rows[keep],
        )

    def fingerprint(self) -> str:
        return _digest(self.layout.points, self.layout.nugget_shape, self.values, self.design)

    def rows_fingerprint(self) -> str:
        """Shared by samples that differ only in their design."""
        return _digest(self.layout.points, self.values)


def _digest(*arrays: Array) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()


def survey_sample(layout: Layout, values: Array, design: Array, candidates: Columns) -> Sample:
    """One value for each of the data's rows."""
    rows = np.arange(len(values))
    return Sample(layout=layout, values=values, design=design, rows=rows, candidates=candidates)
