"""The learner for a classifier of presences or trials."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.view import View
from spatialcp._models.candidate import Candidate
from spatialcp._models.scikit import ScikitLearner
from spatialcp._models.trial_labels import as_labels
from spatialcp._typing import Array

_MANY_TRIALS = 50_000  # beyond this, weights save time
_MOST_TRIALS = 2_000_000  # beyond this, a row for each trial would take hours
_PLAIN_LABELS = ((), ("0", "1"), ("False", "True"))  # for which 0 and 1 mean the same


class ClassifierLearner(ScikitLearner):
    """It gets a row for each trial, unless they are many and it is known to suit weights."""

    output = "probability"

    def __init__(self, candidate: Candidate, view: View, estimator: Any) -> None:
        super().__init__(candidate, view, estimator)
        self._labels = np.arange(2)
        total = self._trials.sum()
        is_known = self.is_named or type(estimator) is LogisticRegression
        self._is_plain = is_known and estimator.class_weight is None
        self._is_weighted = self._is_plain and total > _MANY_TRIALS
        if total > max(_MOST_TRIALS, len(self._trials)) and not self._is_weighted:
            raise ValueError(
                f"model={self.name} needs a row for each of {total:,.0f} trials, since weights "
                "would change it. Use a named model such as 'forest', a regressor of the shares, "
                "or a plain LogisticRegression."
            )

    def choose_labels(self, given: Sequence[str]) -> None:
        """The user's, which settings such as class_weight mean; or 0 and 1 if only they work."""
        if (self.is_named and self._is_plain) or tuple(given) in _PLAIN_LABELS:
            return
        spellings = _spellings(given)
        n_failures = []
        for spelling in spellings:
            self._labels = spelling
            failures = self.failures(self._response, self._train)
            if not failures:
                return
            n_failures.append(len(failures))
        self._labels = spellings[np.argmin(n_failures)]

    def fit(self, response: Array, rows: Array, alone: bool = True) -> FittedModel:
        ordered = self.in_order(rows)
        trials = as_labels(response[ordered], self._trials[ordered], weighted=self._is_weighted)
        origins = ordered[trials.origins]
        labels = self._labels[trials.outcomes]
        X = self.view(self.design.matrix[origins])
        if trials.weights is None:
            estimator = self._fit(X, labels, origins, alone=alone)
        else:
            estimator = self._fit_weighted(X, labels, trials.weights, origins, alone=alone)
        if list(self._labels) != [0, 1] and not hasattr(estimator, "classes_"):
            raise ValueError("it has no classes_, and may take its labels for numbers")
        event = int(self._labels.argmax())  # with two sorted classes, this is the event's place
        return FittedModel(estimator, self.view, output=self.output, event=event)


def _spellings(given: Sequence[str]) -> list[Array]:
    """The labels as integers if they are such, as text, and as 0 and 1: the best first."""
    spellings = []
    with suppress(ValueError):
        spellings.append(np.array(given).astype(int))
    return [*spellings, np.array(given, dtype=object), np.arange(2)]
