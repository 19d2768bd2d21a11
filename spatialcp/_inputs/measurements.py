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
        means = sums.reshape(-1, len(totals)) / totals  # reshaped in case there are no columns
        return np.asarray(means.T[self.sites])


def wide_measurements(response: Array, repeats: Array, order: Array) -> Measurements:
    """The response's own come first. Each row is a site, numbered by its place in `order`."""
    by_survey = np.vstack([response, repeats.T])
    is_measured = ~np.isnan(by_survey)
    codes, rows = np.nonzero(is_measured[is_measured.any(axis=1)])
    values = by_survey[is_measured]
    sites = np.argsort(order)[rows]
    surveys = _survey_numbers(values, sites, codes)
    return Measurements(values=values, rows=rows, sites=sites, surveys=surveys)


def long_measurements(response: Array, labels: pd.Series, sites: Array) -> Measurements:
    codes, distinct = pd.factorize(labels)
    if len(distinct) < 2:
        raise ValueError(
            f"survey={labels.name!r} is {listed(distinct)} in every complete row, so there is "
            "one survey. Leave out survey=, or name the column that tells the surveys apart."
        )
    surveys = _survey_numbers(response, sites, codes)
    return Measurements(
        values=response, rows=np.arange(len(response)), sites=sites, surveys=surveys
    )


def _survey_numbers(values: Array, sites: Array, codes: Array) -> Array:
    """From the largest survey down; ties go in a random order that their content fixes."""
    sizes = np.bincount(codes)
    standardised = (values - values.mean()) / values.std()
    fingerprints = [
        np.round(np.bincount(codes, weights=terms), 6)
        for terms in (standardised * sites, standardised**2, standardised)
    ]
    by_content = np.lexsort([*fingerprints, sizes])
    shuffled = np.random.default_rng(0).permutation(by_content)
    largest_first = shuffled[np.argsort(-sizes[shuffled], kind="stable")]
    return np.argsort(largest_first)[codes]
