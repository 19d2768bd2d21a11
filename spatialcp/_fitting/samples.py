"""The data that a covariance is fitted to: one survey, or contrasts between several."""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from spatialcp._covariance.layout import Layout
from spatialcp._typing import Array


@dataclass(frozen=True)
class Sample:
    """Value i contains ``coefficients[i]`` times the response in the data's row ``rows[i]``.

    `candidates` are the columns that the nugget may vary with, on the data's rows.
    """

    layout: Layout
    values: Array
    design: Array
    rows: Array
    coefficients: Array
    candidates: dict[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def subset(self, keep: Array) -> "Sample":
        by_row = {
            name: getattr(self, name)[keep] for name in ("values", "design", "rows", "coefficients")
        }
        return replace(self, layout=self.layout.subset(keep), **by_row)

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


def survey_sample(
    layout: Layout, response: Array, design: Array, candidates: dict[str, Array]
) -> Sample:
    n = len(response)
    return Sample(layout, response, design, np.arange(n), np.ones(n), candidates)


def contrast_sample(
    layout: Layout, response: Array, repeats: Array, candidates: dict[str, Array]
) -> Sample:
    """Helmert contrasts among the measurements that each row has.

    They have mean zero and are orthonormal within a row, so surveys that cover
    different sites are pooled exactly although all are compared with the first.
    """
    surveys = np.column_stack([response, repeats])
    seen = ~np.isnan(surveys)
    rows, contrasts = [], []
    for survey in range(1, surveys.shape[1]):
        revisited = np.flatnonzero(seen[:, survey])
        earlier = seen[revisited] & (np.arange(surveys.shape[1]) < survey)
        contrast = earlier / earlier.sum(axis=1, keepdims=True)
        contrast[:, survey] = -1
        contrasts.append(contrast / np.linalg.norm(contrast, axis=1, keepdims=True))
        rows.append(revisited)
    row, loadings = np.concatenate(rows), np.vstack(contrasts)
    values = (loadings * np.nan_to_num(surveys[row])).sum(axis=1)
    layout = replace(layout.subset(row), loadings=loadings)
    return Sample(layout, values, np.empty((len(row), 0)), row, loadings[:, 0], candidates)
