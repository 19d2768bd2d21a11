"""The sites of some rows, as given and as points with Euclidean distances."""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialcp._geometry import east_and_north, lonlat_to_xyz, neighbour_distances, site_numbers
from spatialcp._storage import stored_record
from spatialcp._typing import Array


@stored_record("sites")
class Sites:
    """`values` are as given, except that east comes first and dates are days.

    A third column is not horizontal: it is a depth, a height or a time. `reason` ends the
    description of the first two, by saying how `lonlat` was decided.
    """

    values: Array
    names: list[str]
    lonlat: bool
    reason: str
    latitude_was_first: bool = False
    crs: Any = None
    third_is_date: bool = False
    third_position: int = 2  # among the columns as they were given

    @property
    def has_third(self) -> bool:
        return len(self.names) == 3

    @cached_property
    def horizontal(self) -> Array:
        return lonlat_to_xyz(self.values) if self.lonlat else self.values[:, :2]

    @cached_property
    def absolute(self) -> Array:
        """Points that mean the same in any set of sites: a third coordinate keeps its units."""
        return np.column_stack([self.horizontal, self.values[:, 2:]])

    @cached_property
    def third_unit(self) -> float | None:
        """Brings a site's rows about half as close as neighbouring sites, in any units."""
        if not self.has_third:
            return None
        span = float(np.ptp(self.values[:, 2]))
        if span == 0:
            return 1.0
        if self.count < 2:
            return span
        spacing = float(np.median(neighbour_distances(self.horizontal)))
        return 2 * span / (spacing * len(self.values) / self.count)

    @cached_property
    def points(self) -> Array:
        if self.third_unit is None:
            return self.horizontal
        return np.column_stack([self.horizontal, self.values[:, 2] / self.third_unit])

    @cached_property
    def compass(self) -> Array | None:
        """East and north among the axes of `points`; on the sphere, at the sites' centre."""
        if len(self.names) < 2:
            return None
        compass = east_and_north(self.horizontal) if self.lonlat else np.eye(2)
        if self.has_third:
            return np.vstack([compass, np.zeros(2)])
        return compass

    @cached_property
    def count(self) -> int:
        """Of distinct horizontal sites."""
        return int(site_numbers(self.horizontal).max()) + 1

    def subset(self, rows: Array) -> "Sites":
        return replace(self, values=self.values[rows])

    @property
    def may_be_degrees(self) -> bool:
        """By their names, which hint at it, and their values, which allow it."""
        is_hinted = re.search("lon|lng|lat|wgs|deg", " ".join(self.names[:2]).lower())
        largest = np.sort(np.abs(self.values[:, :2]).max(axis=0))
        return bool(is_hinted and len(largest) == 2 and (largest <= [90, 360]).all())

    @property
    def third_label(self) -> str:
        name = self.names[-1]
        return f"{name} (days)" if self.third_is_date else name

    @property
    def description(self) -> str:
        kind = "longitude and latitude, distances in km" if self.lonlat else "planar"
        third = f"; third coordinate {self.third_label}" if self.has_third else ""
        return f"{', '.join(self.names[:2])}: {kind}{self.reason}{third}"
