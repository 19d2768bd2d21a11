"""Split a map that has several places at one position into layers, such as depths or years."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._maps.places import MapPlaces
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array

_PLACES_AT_ONCE = 250_000
_MILLISECONDS_A_DAY = 86_400_000
_FEW_LEVELS = 24  # a third coordinate with no more values was chosen, not measured at each place
_MOST_SPARSE = 3  # times the levels of the fullest position; a column with more names places
_MOST_HIDDEN = 0.1  # of the repeats, which a stack may leave, as flats do in a stack of years
_LIKELY_NAME = re.compile("year|month|week|day|date|time|season|depth|survey|scenario", re.I)


@dataclass(frozen=True)
class Stack:
    """`layers` has a row for each layer, and a column for each thing that tells them apart."""

    layer_of_place: Array
    layers: pd.DataFrame

    def __len__(self) -> int:
        return len(self.layers)

    def names(self, equals: str, between: str) -> list[str]:
        """Of the layers, such as 'year=2020'."""
        parts = [
            [f"{name}{equals}{text}" for text in _as_texts(values)]
            for name, values in self.layers.items()
        ]
        return [between.join(layer) for layer in zip(*parts, strict=True)]


class _Split(NamedTuple):
    """What one column does to piles, which are the sets of places not yet told apart."""

    name: str
    levels: pd.Index
    level_of_place: Array
    pile_of_place: Array  # after the split
    n_piles: int
    fill: float  # the share of all pairs of an old pile and a level that have a place
    most_levels: int  # in one old pile
    overlaps: bool  # most places outside the commonest level share their pile with another level


def find_stack(places: MapPlaces, sites: Sites, cells: Array) -> Stack | None:
    """The layers, if some column tells apart the places that share one of the `cells`."""
    if (cells[1:] > cells[:-1]).all():  # as a plain raster's are, which may be very many
        return None
    piles = pd.factorize(cells)[0]
    if piles.max() + 1 == len(piles):
        return None
    splits = []
    if sites.has_third:
        split = _split(piles, sites.names[2], third_coordinate(places, sites))
        if split.most_levels > 1 and (split.overlaps or len(split.levels) <= _FEW_LEVELS):
            splits.append(split)
            piles = split.pile_of_place
    splits += _splits_by_labels(piles, places, sites)
    return _stack(splits) if splits else None


def third_coordinate(places: MapPlaces, sites: Sites) -> Array:
    """Of each place, as dates if it was given so."""
    starts = range(0, len(places.rows), _PLACES_AT_ONCE)
    parts = [places.sites(sites, slice(k, k + _PLACES_AT_ONCE)).values[:, 2].copy() for k in starts]
    return third_as_given(np.concatenate(parts), places, sites)


def third_as_given(values: Array, places: MapPlaces, sites: Sites) -> Array:
    """Days since 1970 become dates, in the coarsest unit that holds them. Durations stay days."""
    given = None if places.labels is None else places.labels.get(sites.names[2])
    is_duration = given is not None and given.dtype.kind == "m"
    if is_duration or not sites.third_is_date:
        return values
    return _coarsest(np.round(values * _MILLISECONDS_A_DAY).astype("datetime64[ms]"))


def _coarsest(dates: Array) -> Array:
    for unit in ("D", "s"):
        rounded = dates.astype(f"datetime64[{unit}]")
        if np.array_equal(rounded, dates, equal_nan=True):
            return rounded
    return dates


def _splits_by_labels(piles: Array, places: MapPlaces, sites: Sites) -> list[_Split]:
    """The fewest columns that tell the repeats apart; none if they only happen to differ."""
    n_places = len(piles)
    n_piles = int(piles.max()) + 1
    n_repeats = n_places - n_piles
    columns = _candidates(places, sites) if n_repeats else {}
    splits: list[_Split] = []
    n_kept = 0
    while n_piles < n_places:
        tried = (_split(piles, name, values) for name, values in columns.items())
        best = max(filter(_could_be_layers, tried), key=_merit, default=None)
        if best is None:
            break
        splits.append(best)
        piles = best.pile_of_place
        n_piles = best.n_piles
        are_copies = best.fill == 1 and np.ptp(np.bincount(best.level_of_place)) == 0
        if are_copies or n_places - n_piles <= _MOST_HIDDEN * n_repeats:
            n_kept = len(splits)
    return splits[:n_kept]


def _candidates(places: MapPlaces, sites: Sites) -> dict[str, Any]:
    """The named levels of a table's index, and the columns that the result kept."""
    columns: dict[str, Any] = {}
    if not places.grid:
        for position, name in enumerate(places.index.names):
            if name is not None:
                columns[str(name)] = places.index.get_level_values(position)[places.rows]
    if places.labels is not None:
        columns |= {str(name): values for name, values in places.labels.items()}
    return {name: values for name, values in columns.items() if name not in sites.names}


def _split(piles: Array, name: str, values: Any) -> _Split:
    # Text has no order but the user's own: spring comes before autumn.
    is_ordered = values.dtype.kind != "O" or isinstance(values.dtype, pd.CategoricalDtype)
    level_of_place, levels = pd.factorize(values, sort=is_ordered, use_na_sentinel=False)
    pile_of_place, pairs = pd.factorize(piles * len(levels) + level_of_place)
    levels_in_pile = np.bincount(pairs // len(levels))
    is_shared = (levels_in_pile > 1)[piles]
    is_shared = is_shared[level_of_place != np.bincount(level_of_place).argmax()]
    return _Split(
        name=name,
        levels=pd.Index(levels),
        level_of_place=level_of_place,
        pile_of_place=pile_of_place,
        n_piles=len(pairs),
        fill=len(pairs) / (len(levels) * len(levels_in_pile)),
        most_levels=int(levels_in_pile.max()),
        overlaps=bool(2 * is_shared.sum() > len(is_shared)),
    )


def _could_be_layers(split: _Split) -> bool:
    names_each_place = len(split.levels) == len(split.level_of_place) and split.fill < 1
    is_sparse = len(split.levels) > _MOST_SPARSE * split.most_levels
    return split.overlaps and not (is_sparse or names_each_place)


def _merit(split: _Split) -> tuple[bool, float, bool]:
    """A year's rainfall may split a stack just as the year does, so names settle a tie."""
    is_complete = split.n_piles == len(split.pile_of_place)
    return is_complete, split.fill, bool(_LIKELY_NAME.search(split.name))


def _stack(splits: list[_Split]) -> Stack:
    layer_of_place = splits[0].level_of_place
    for split in splits[1:]:
        pairs = layer_of_place * len(split.levels) + split.level_of_place
        layer_of_place = pd.factorize(pairs, sort=True)[0]
    examples = np.empty(layer_of_place.max() + 1, dtype=int)  # a place of each layer
    examples[layer_of_place] = np.arange(len(layer_of_place))
    layers = {split.name: split.levels[split.level_of_place[examples]] for split in splits}
    return Stack(layer_of_place, pd.DataFrame(layers))


def _as_texts(values: pd.Series) -> list[str]:
    """As short as they can be while they differ."""
    if values.dtype.kind == "M" and values.dt.tz is None:
        return list(np.datetime_as_string(_coarsest(values.to_numpy())))
    if values.dtype.kind == "f":
        texts = [f"{value:.7g}" for value in values.to_numpy(float)]
        if len(set(texts)) == values.nunique(dropna=False):
            return texts
    return [str(value) for value in values]
