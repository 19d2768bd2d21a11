"""Where rows are, and what their nuggets depend on."""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Self

import numpy as np

from spatialcp._covariance.parameters import DIRECTION, Parameters, direction_matrix, field_variance
from spatialcp._geometry import extent
from spatialcp._sites.sites import Sites
from spatialcp._storage import stored_record
from spatialcp._typing import Array, Columns

STRETCHING = (*DIRECTION, "range", "third_range")  # the parameters that `stretch` reads


@stored_record("layout")
class Layout:
    """Entry (i, j) of a covariance is the field's, times ``loadings[i] @ loadings[j]``.

    Loadings describe contrasts between surveys, and `groups` are their surveys; without
    loadings, rows of different groups are independent. The diagonal
    adds ``nugget * nugget_shape * exp(sum(slope * driver))``, each slope being the
    parameter that has its driver's name. The columns of `compass` point east and north.
    If there is a `third_unit`, the last axis is a third coordinate in multiples of it.
    """

    points: Array
    nugget_shape: Array
    loadings: Array | None = None
    compass: Array | None = None
    third_unit: float | None = None
    drivers: Columns = field(default_factory=dict)
    groups: Array | None = None

    def __len__(self) -> int:
        return len(self.points)

    def subset(self, rows: Array) -> Self:
        return replace(
            self,
            points=self.points[rows],
            nugget_shape=self.nugget_shape[rows],
            loadings=None if self.loadings is None else self.loadings[rows],
            groups=None if self.groups is None else self.groups[rows],
            drivers={name: values[rows] for name, values in self.drivers.items()},
        )

    @property
    def horizontal(self) -> Array:
        return self.points if self.third_unit is None else self.points[:, :-1]

    @property
    def separated(self) -> Array:
        """The points, with groups far apart along one more axis."""
        return self.apart(self.points)

    def apart(self, points: Array) -> Array:
        if self.groups is None:
            return points
        return np.column_stack([points, 2 * (extent(points) or 1) * self.groups])

    def links(self, rows: Array) -> Array | None:
        """What multiplies the field's covariance among `rows`, along their last axis."""
        if self.loadings is not None:
            loadings = self.loadings[rows]
            return np.asarray(loadings @ np.swapaxes(loadings, -1, -2))
        if self.groups is None:
            return None
        groups = self.groups[rows]
        return np.asarray(groups[..., None] == groups[..., None, :])

    def field_variances(self, parameters: Parameters) -> Array:
        shares = np.ones(len(self)) if self.loadings is None else (self.loadings**2).sum(axis=1)
        return field_variance(parameters) * shares

    def variances(self, parameters: Parameters) -> Array:
        """The diagonal of the covariance."""
        return np.asarray(self.field_variances(parameters) + self.nuggets(parameters))

    def centred(self) -> Self:
        """Large offsets would cost digits once points are stretched."""
        return replace(self, points=self.points - self.points.mean(axis=0))

    def stretch(self, parameters: Parameters) -> Array:
        """The matrix after which points' field has one range in every direction."""
        matrix = np.eye(self.points.shape[1])
        if self.compass is not None:
            matrix += self.compass @ (direction_matrix(parameters) - np.eye(2)) @ self.compass.T
        if self.third_unit is not None:
            range_ = parameters["range"]
            matrix[-1, -1] = self.third_unit * (range_ / parameters.get("third_range", range_))
        return matrix

    def nuggets(self, parameters: Parameters) -> Array:
        exponent = sum(parameters.get(name, 0.0) * values for name, values in self.drivers.items())
        return np.asarray(parameters["nugget"] * self.nugget_shape * np.exp(exponent))

    def nugget_slopes(self, parameters: Parameters, names: Sequence[str]) -> Columns:
        """The derivatives of `nuggets`, in those of the parameters that move them."""
        shape = self.nuggets(parameters | {"nugget": 1.0})
        driven = [name for name in names if name in self.drivers]
        slopes = {name: parameters["nugget"] * shape * self.drivers[name] for name in driven}
        if "nugget" in names:
            slopes["nugget"] = shape
        return slopes


def layout_of(sites: Sites | None, nugget_shape: Array) -> Layout:
    """Without sites, its points have no axes."""
    if sites is None:
        return Layout(points=np.empty((len(nugget_shape), 0)), nugget_shape=nugget_shape)
    return Layout(
        points=sites.points,
        nugget_shape=nugget_shape,
        compass=sites.compass,
        third_unit=sites.third_unit,
    )
