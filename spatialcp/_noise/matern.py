"""Noise that is a Matérn field and a nugget, of which the call says what is fresh."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from spatialcp._covariance.matern import record_of
from spatialcp._covariance.solver import Slopes
from spatialcp._fitting.influence import Influence
from spatialcp._linalg.operators import Diagonal, Operator
from spatialcp._noise.noise import Noise, Uncertainty
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._typing import Matrix

_PROBE_SHARE = 0.1  # of the sill: enough to move a fit, and too little to change it


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianNoise(Noise):
    """What is common to a Matérn of the response, and one of its changes."""

    on_rows: MaternOnRows = field()

    @property
    def approximate(self) -> bool:
        return self.on_rows.approximate

    def _least_noise(self) -> Operator:
        if self.spread.diagonal.any():
            return self.spread
        # There is no penalty, but the standard error still needs the fit's slope.
        variance = _PROBE_SHARE * self.on_rows.parameters["sill"]
        return Diagonal(np.full(len(self.on_rows.layout), variance))


@dataclass(frozen=True, eq=False, kw_only=True)
class MaternNoise(GaussianNoise):
    """Its `kind` is "shared" or "independent"."""

    source = "matern"

    @classmethod
    def of(cls, on_rows: MaternOnRows, shared: bool) -> Self:
        record = record_of(on_rows.matern)
        uncertainty = Uncertainty(
            parameter_covariance=record.covariance,
            influence=Influence(on_rows.fit) if on_rows.fit else None,
            kurtosis=record.kurtosis,
            is_skewed=not shared and record.covariance is not None,
        )
        kind = "shared" if shared else "independent"
        return cls(kind=kind, on_rows=on_rows, uncertainty=uncertainty)

    @property
    def total(self) -> Operator:
        return self.on_rows.whole

    @property
    def spread(self) -> Operator:
        return self.on_rows.nugget if self.shares_field else self.on_rows.whole

    @property
    def knows_total(self) -> bool:
        return self.on_rows.knows_field

    @property
    def shares_field(self) -> bool:
        return self.kind == "shared"

    @property
    def largest_noise_scale(self) -> float | None:
        matern = self.on_rows.matern
        if self.knows_total or not matern.nugget:
            return None
        return 1 + matern.sill / matern.nugget

    def parts(self, columns: Matrix) -> tuple[Matrix, Matrix] | None:
        return self.on_rows.parts(columns)

    def fresh_slopes(self, columns: Matrix) -> list[Matrix | None]:
        on_rows = self.on_rows
        estimated = record_of(on_rows.matern).estimated
        if self.spread is on_rows.nugget or not estimated:
            slopes = on_rows.layout.nugget_slopes(on_rows.parameters, estimated)
            products = {name: Diagonal(slope).multiply(columns) for name, slope in slopes.items()}
        else:
            products = self._slopes.multiply(columns)
        return [products.get(name) for name in estimated]

    @cached_property
    def _slopes(self) -> Slopes:
        on_rows = self.on_rows
        estimated = record_of(on_rows.matern).estimated
        return on_rows.solver.slopes(on_rows.parameters, on_rows.whole.factorised, estimated)
