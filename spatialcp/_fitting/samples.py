"""The data that a covariance is fitted to: one survey, or contrasts between several."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from spatialcp._covariance.family import Layout
from spatialcp._typing import Array


@dataclass(frozen=True)
class Sample:
    """Value i contains ``coefficients[i]`` times the response in row ``rows[i]``."""

    layout: Layout
    values: Array
    design: Array
    rows: Array
    coefficients: Array

    def __len__(self) -> int:
        return len(self.values)

    def subset(self, keep: Array) -> "Sample":
        by_row = self.values, self.design, self.rows, self.coefficients
        return Sample(self.layout.subset(keep), *(array[keep] for array in by_row))

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        layout = self.layout
        for array in (layout.points, layout.nugget_shape, self.values, self.design):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()


def survey_sample(layout: Layout, response: Array, design: Array) -> Sample:
    n = len(response)
    return Sample(layout, response, design, np.arange(n), np.ones(n))


def contrast_sample(layout: Layout, response: Array, repeats: Array) -> Sample:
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
    return Sample(layout, values, np.empty((len(row), 0)), row, loadings[:, 0])
