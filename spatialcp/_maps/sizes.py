"""x"""

from typing import Any

from spatialcp._maps.members import Members
from spatialcp._maps.places import MapPlaces
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array


class Sizes:
    def of(self, members: Members) -> tuple[Array, Array]:
        return members.shares, members.shares


def read_sizes(weights: Any, places: MapPlaces, sites: Sites) -> Sizes:
    return Sizes()
