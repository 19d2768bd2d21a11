"""Every measurement of repeated surveys, with its row, site and survey."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatialcp._notices import listed
from spatialcp._typing import Array


@dataclass(frozen=True)
class Measurements:
    """Each one's value, its row of the data, its site and its survey.

    Surveys are numbered by what they hold, so that their order and names cannot matter.
    """

    values: Array
    rows: Array
    sites: Array
    surveys: Array
    weights: Array | float = 1.0  # inverse to their variances

    @classmethod
    def of(cls, values: Array, rows: Array, sites: Array, labels: Array) -> "Measurements":
        counts = np.bincount(labels)
        standard = (values - values.mean()) / values.std()
        sums = [
            np.round(np.bincount(labels, weights), 6)
            for weights in (standard * sites, standard**2, standard)
        ]
        order = np.random.default_rng(0).permutation(np.lexsort([*sums, counts]))
        order = order[np.argsort(-counts[order], kind="stable")]
        return cls(values, rows, sites, np.argsort(order)[labels])

    @property
    def n_surveys(self) -> int:
        return int(self.surveys.max()) + 1

    @cached_property
    def visits(self) -> Array:
        """For each measurement, how many its site has."""
        return np.asarray(np.bincount(self.sites)[self.sites])

    def site_means(self, columns: Array) -> Array:
        """For each measurement, the means of its site's rows of `columns`."""
        weights = np.broadcast_to(self.weights, len(columns))
        sums = np.array([np.bincount(self.sites, weights * column) for column in columns.T])
        totals = np.bincount(self.sites, weights)
        return np.asarray((sums.reshape(-1, len(totals)) / totals).T[self.sites])


def wide_measurements(response: Array, repeats: Array, order: Array) -> Measurements:
    """The response's own come first. Each row is a site, numbered by its place in `order`."""
    table = np.column_stack([response, repeats])
    labels, rows = np.nonzero(~np.isnan(table[:, ~np.isnan(table).all(axis=0)].T))
    return Measurements.of(table.T[~np.isnan(table.T)], rows, np.argsort(order)[rows], labels)


def long_measurements(response: Array, labels: pd.Series, sites: Array) -> Measurements:
    codes, distinct = pd.factorize(labels)
    if len(distinct) < 2:
        raise ValueError(
            f"survey={labels.name!r} is {listed(distinct)} in every complete row, so there is "
            "one survey. Leave out survey=, or name the column that tells the surveys apart."
        )
    return Measurements.of(response, np.arange(len(response)), sites, codes)
