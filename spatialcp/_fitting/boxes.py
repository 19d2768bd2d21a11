"""A box is the rows that lie on a given side of each of a few thresholds in the features."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spatialcp._storage import stored
from spatialcp._typing import Array


@stored("box side")
class Side(NamedTuple):
    """The rows above a threshold in one feature, or else the rest."""

    feature: int
    threshold: float
    is_above: bool

    def flipped(self) -> "Side":
        return self._replace(is_above=not self.is_above)


Box = tuple[Side, ...]


def inside(box: Box, columns: Array) -> Array:
    """A mask of the rows. A box with no sides holds them all."""
    mask = np.ones(len(columns), dtype=bool)
    for side in box:
        mask &= (columns[:, side.feature] > side.threshold) == side.is_above
    return mask


def indicators(boxes: Sequence[Box], columns: Array) -> Array:
    """A column of zeros and ones for each box."""
    values = np.empty((len(columns), len(boxes)))
    for k, box in enumerate(boxes):
        values[:, k] = inside(box, columns)
    return values


def relatives(box: Box) -> list[Box]:
    """The boxes that lack one of its sides, and those across each."""
    if len(box) == 1:
        return []
    wider = [box[:k] + box[k + 1 :] for k in range(len(box))]
    across = [(*rest, side.flipped()) for rest, side in zip(wider, box, strict=True)]
    return wider + across
