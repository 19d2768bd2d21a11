"""Kriging as the judge of maps: at each fold's held-out rows, and ready for any place."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spatialcp._families.base import Family
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._formula.design import joined
from spatialcp._kriging.conditioned import Conditioned
from spatialcp._kriging.kriging import kriging_of
from spatialcp._kriging.moments import Expectation
from spatialcp._learners.fitted import FittedModel
from spatialcp._maps.field import ConditionedField
from spatialcp._models.kriging import FieldFit
from spatialcp._noise.noise import Noise
from spatialcp._predictive.calibration import Calibration
from spatialcp.cv._folds import Fold


@dataclass(frozen=True)
class Judge:
    field: ConditionedField  # given the training rows
    held_out: Expectation  # fold after fold
    tested_variance: float  # kriging's, at the median held-out row
    is_given: bool  # the Matérn, which is then taken at its word

    @classmethod
    def of(cls, fitter: MaternFitter, family: Family, noise: Noise, folds: list[Fold]) -> Self:
        inputs = fitter.inputs
        design = joined(inputs.designs)
        fit = fitter.under(design)
        whole = _on_all_rows(fit, fitter, family, noise)
        parts = []
        tested_variance = 0.0
        for fold in folds:
            at = design.subset(fold.test)
            kriged = whole.given(fold.train).kriged(at, held_out=True)
            parts.append(whole.expectation(at, kriged, whole.conditioned.nuggets[fold.test]))
            tested_variance += np.median(kriged.of_field + kriged.of_trend) / len(folds)
        held_out = Expectation(*map(np.concatenate, zip(*parts, strict=True)))
        is_given = "sill" in fit.problem.options.fixed
        if not is_given and whole.trust == 1:
            tested = np.concatenate([fold.test for fold in folds])
            response = inputs.response[tested]
            of_unit = held_out.mean / fitter.effort[tested]
            seen = (response - held_out.mean) ** 2 + family.among_trials(response)
            calibration = Calibration.of(of_unit, seen, held_out.errors(held_out.mean))
            whole = replace(whole, calibration=calibration)
            held_out = held_out.scaled(calibration(of_unit))
        return cls(
            field=whole.given(inputs.train),
            held_out=held_out,
            tested_variance=tested_variance,
            is_given=is_given,
        )

    def is_model(self, fitted: FittedModel) -> bool:
        """Whether a model is this very kriging."""
        estimator = fitted.estimator
        trend = self.field.conditioned.kriging.trend
        is_same = isinstance(estimator, FieldFit) and estimator.conditioned.kriging.trend is trend
        return is_same and self.field.trust == 1


def _on_all_rows(
    fit: MaternFit, fitter: MaternFitter, family: Family, noise: Noise
) -> ConditionedField:
    inputs = fitter.inputs
    design = joined(inputs.designs)
    kriging = kriging_of(fit)
    values = fit.problem.whole.values
    conditioned = Conditioned(
        kriging=kriging,
        design=design.matrix,
        points=design.needed_points(),
        nuggets=fit.whole_layout.nuggets(kriging.parameters),
        values=values,
    )
    trained = values[inputs.train]
    return ConditionedField(
        conditioned=conditioned,
        family=family,
        mean=trained.mean(),
        variance=trained.var(),
        least_mean=family.least_mean(inputs.response, fitter.effort),
        dispersion=noise.dispersion,
        effort=fitter.effort[inputs.train].mean(),
        trust=family.trust_in_kriging(trained),
    )
