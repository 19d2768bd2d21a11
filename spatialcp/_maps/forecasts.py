"""What a new measurement at each place may be: its mean, an interval, and chances.

docs/method.rst has the formulas.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy.special import expit, logit

from spatialcp._fitting import Expectation
from spatialcp._inputs import Formula
from spatialcp._maps.records import Map, Outlook, centre, scale
from spatialcp._notices import Notices
from spatialcp._progress import advance
from spatialcp._typing import Array, Columns

_LEVELS = 50  # each with its own weights; so many leave no step that shows on a map
# Rows count by a normal curve of their rank in level: its width as a share of them, and in rows.
_WIDTH, _FEWEST_ROWS = 0.15, 30
_NODES = 60  # residuals that stand for all in a mean; the rarest stand for themselves
_FAR_OUT = 1e3  # in log odds, where no chance is left
_LARGEST = 1e150  # whose square is still finite
_INVERSES: dict[Callable[..., Array], Callable[..., Array]] = {
    np.log: np.exp,
    np.log10: partial(np.power, 10.0),
    np.log2: np.exp2,
    np.sqrt: lambda values: np.maximum(values, 0) ** 2,
}
_PLACES_AT_ONCE = 50_000


class Residuals:
    """The held-out rows', standardised. Their shape changes with the level of the response.

    A row on one of the response's `bounds`, such as an empty net, stays there at any place.
    """

    def __init__(self, centres: Array, scales: Array, observed: Array, bounds: Array) -> None:
        count, residuals = len(centres), (observed - centres) / scales
        is_low, is_high = (np.isclose(observed, bound, rtol=1e-12, atol=1e-12) for bound in bounds)
        self._tail = np.sqrt(3 * np.mean(residuals**2)) / np.pi or 1.0
        residuals += _FAR_OUT * self._tail * (1.0 * is_high - is_low)
        order, self._centres = residuals.argsort(), np.sort(centres)
        self._values = residuals[order]
        self._ranks = (self._centres.searchsorted(centres[order]) + 0.5) / count
        odds = logit(np.arange(1, count + 1) / (count + 1))
        keys = np.column_stack([np.round(odds / odds[-1] * _NODES / 2), (is_low | is_high)[order]])
        self._node = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        self.nodes = np.bincount(self._node, self._values) / np.bincount(self._node)
        self._curve = cache(self._curve_at)

    def levels(self, centres: Array) -> Array:
        return np.asarray(self._centres.searchsorted(centres) * _LEVELS // (len(self._centres) + 1))

    def _curve_at(self, level: int) -> tuple[Array, Array, Array]:
        """Residuals and their log odds, continued by a logistic's tails; and the nodes' weights."""
        width = max(_WIDTH, _FEWEST_ROWS / len(self._values))
        weights = np.exp(-(((self._ranks - (level + 0.5) / _LEVELS) / width) ** 2) / 2)
        weights /= weights.sum()
        one_more = weights @ weights  # the new measurement's own weight, as in i / (n + 1)
        odds = logit((weights.cumsum() + (one_more - weights) / 2) / (1 + one_more))
        values, odds = (np.pad(each, 1, "edge") for each in (self._values, odds))
        values[[0, -1]] += self._tail * np.array([-_FAR_OUT, _FAR_OUT])
        odds[[0, -1]] += [-_FAR_OUT, _FAR_OUT]
        return values, odds, np.bincount(self._node, weights)

    def quantile(self, centres: Array, chance: float) -> Array:
        by_level = [np.interp(logit(chance), *self._curve(k)[1::-1]) for k in range(_LEVELS)]
        return np.asarray(np.take(by_level, self.levels(centres)))

    def chance_above(self, centres: Array, residuals: Array) -> Array:
        levels, odds = self.levels(centres), np.empty(len(centres))
        for level in range(_LEVELS):
            odds[levels == level] = np.interp(residuals[levels == level], *self._curve(level)[:2])
        return np.asarray(expit(-odds))

    def weights(self, centres: Array) -> Array:
        """Of the `nodes`, at each place."""
        return np.array([self._curve(level)[2] for level in range(_LEVELS)])[self.levels(centres)]


@dataclass(frozen=True)
class OutputScale:
    """The formula's response is ``transform(column + constant)``, if this scale undoes that."""

    name: str
    low: float
    high: float
    transform: Callable[..., Array] | None = None
    constant: float = 0.0

    @classmethod
    def of(cls, formula: Formula, response: Array, back_transform: bool) -> "OutputScale":
        """The transform is known by what it did to the survey, however it was written."""
        name = formula.response_name
        if back_transform not in (True, False):
            raise ValueError(f"back_transform={back_transform!r} is not valid. Give True or False.")
        if not formula.response_is_transformed:
            if back_transform:
                Notices().warn(
                    f"back_transform=True has no effect: the formula does not transform {name}. "
                    "If that column holds logarithms, take them in the formula instead."
                )
            return cls(name, *_bounds(response))
        if found := _recognised(formula, response):
            bounds = found.from_output((found.low, found.high))
            return found if back_transform else cls(name, *bounds)
        if back_transform:
            raise ValueError(
                f"back_transform=True cannot undo {name}. It undoes log, log10, log2, log1p and "
                "sqrt of one column, with or without a constant added. Use one of those in the "
                "formula, or leave it out."
            )
        return cls(name, *_bounds(response))

    def to_output(self, values: Array) -> Array:
        """From the formula's scale, and within the bounds."""
        if self.transform:
            with np.errstate(over="ignore"):
                values = np.minimum(_INVERSES[self.transform](values), _LARGEST) - self.constant
        return np.clip(values, self.low, self.high)

    def from_output(self, values: tuple[float, ...]) -> Array:
        if not self.transform:
            return np.array(values)
        with np.errstate(divide="ignore"):
            return self.transform(np.maximum(np.add(values, self.constant), 0))


def _bounds(values: Array) -> tuple[float, float]:
    """Zero if none is below it; and 1 or 100, if several are at it and none is above."""
    high = values.max()
    is_share = high in (1, 100) and values.min() >= 0 and np.sum(values == high) > 1
    return 0.0 if values.min() >= 0 else -np.inf, float(high) if is_share else np.inf


def _recognised(formula: Formula, response: Array) -> OutputScale | None:
    try:
        series = formula.repeated_column()
        column = series.to_numpy(dtype=float)
    except (TypeError, ValueError):
        return None
    least, (low, high) = column.argmin(), _bounds(column)
    for transform, inverse in _INVERSES.items():
        with np.errstate(all="ignore"):
            constant = float(inverse(response[least]) - column[least])
            constant *= abs(constant) > 1e-12 * abs(column[least])
            if np.allclose(transform(column + constant), response, rtol=1e-9, atol=1e-9):
                low = max(low, 0.0 - constant)
                return OutputScale(str(series.name), low, high, transform, constant)
    return None


class Forecast:
    """By a `_distribution`, whose shape for small counts or labels differs at every level."""

    highest = np.inf

    def __init__(self, found: Map, outlook: Outlook, output: OutputScale) -> None:
        self.map, self.outlook, self.scale = found, outlook, output

    @cached_property
    def inflation(self) -> float:
        """The held-out rows' squared error over its expectation, on the scale of the output."""
        return self.outlook.inflation

    @classmethod
    def scale_of(cls, formula: Formula, response: Array, back_transform: bool) -> OutputScale:
        if back_transform:
            Notices().warn(
                "back_transform=True has no effect: counts and chances are on their own scale."
            )
        return OutputScale(formula.response_name, 0.0, cls.highest)

    def parts(self, which: Array) -> Iterator[Array]:
        for part in np.array_split(which, len(which) // _PLACES_AT_ONCE + 1):
            yield part
            advance(len(part), "places")

    def columns(self, alpha: float, above: float | None, which: Array) -> Columns:
        """Those of `map_frame`, for the places at these positions."""
        parts = [self._columns(part, alpha, above) for part in self.parts(which)]
        return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}

    def _columns(self, which: Array, alpha: float, above: float | None) -> Columns:
        kriged = self.outlook.kriged(which)
        at = kriged, centre(kriged, self.map.predicted[which])
        columns = dict(zip(["predicted", "rmse"], self.moments(which), strict=False))
        columns["lower"] = self._quantile(*at, alpha / 2)
        columns["upper"] = self._quantile(*at, 1 - alpha / 2)
        columns["extrapolated"] = self.map.places.extrapolated[which]
        return columns | ({} if above is None else {"chance_above": self._chance_above(*at, above)})

    def moments(self, which: Array) -> tuple[Array, Array]:
        """The prediction and its root mean squared error."""
        return self.map.predicted[which], self.map.rmse[which]

    def linearised(self, which: Array) -> tuple[Array, Expectation]:
        """The prediction and kriging's view, both on the scale of the output."""
        return self.map.predicted[which], self.outlook.kriged(which)

    def _distribution(self, kriged: Expectation, centres: Array) -> Any:
        raise NotImplementedError

    def _quantile(self, kriged: Expectation, centres: Array, chance: float) -> Array:
        return np.asarray(self._distribution(kriged, centres).ppf(chance))

    def _chance_above(self, kriged: Expectation, centres: Array, limit: float) -> Array:
        return np.asarray(self._distribution(kriged, centres).sf(limit))


class Measured(Forecast):
    """A place's centre, plus its scale times a residual of the held-out rows near its level."""

    scale_of = OutputScale.of

    @cached_property
    def _residuals(self) -> Residuals:
        bounds = self.scale.from_output((self.scale.low, self.scale.high))
        return Residuals(*self.outlook.held_out, bounds)

    def _quantile(self, kriged: Expectation, centres: Array, chance: float) -> Array:
        residuals = self._residuals.quantile(centres, chance)
        return self.scale.to_output(centres + residuals * scale(kriged, centres))

    def _chance_above(self, kriged: Expectation, centres: Array, limit: float) -> Array:
        if not self.scale.low <= limit < self.scale.high:
            return np.full(len(centres), float(limit < self.scale.low))
        residuals = (self.scale.from_output((limit,)) - centres) / scale(kriged, centres)
        return self._residuals.chance_above(centres, residuals)

    def _smeared(self, centres: Array, scales: Array, factor: float) -> tuple[Array, Array]:
        """Duan's mean on the original scale, and the standard deviation about it."""
        # One large residual, at a place with a large scale, would otherwise decide the mean.
        most = np.maximum(centres + scales, self.outlook.held_out[2].max())
        values = centres[:, None] + scales[:, None] * self._residuals.nodes
        values = self.scale.to_output(np.minimum(values, most[:, None]))
        values = np.minimum(self.scale.low + factor * (values - self.scale.low), self.scale.high)
        weights = self._residuals.weights(centres)
        means = np.einsum("ij,ij->i", values, weights)
        return means, np.sqrt(np.einsum("ij,ij->i", (values - means[:, None]) ** 2, weights))

    @cached_property
    def _factor(self) -> float:
        """Makes the held-out rows' smeared means add up to what was measured there."""
        centres, scales, observed = self.outlook.held_out
        seen, smeared = self.scale.to_output(observed), self._smeared(centres, scales, 1)[0]
        return float((seen.mean() - self.scale.low) / (smeared.mean() - self.scale.low))

    @cached_property
    def inflation(self) -> float:
        if not self.scale.transform:
            return self.outlook.inflation
        centres, scales, observed = self.outlook.held_out
        means, spreads = self._smeared(centres, scales, self._factor)
        seen = np.mean((self.scale.to_output(observed) - means) ** 2)
        return max(self.outlook.inflation, seen / np.mean(spreads**2))

    def moments(self, which: Array) -> tuple[Array, Array]:
        if not self.scale.transform:
            return super().moments(which)
        kriged = self.outlook.kriged(which)
        centres = centre(kriged, self.map.predicted[which])
        return self._smeared(centres, scale(kriged, centres), self._factor)

    def linearised(self, which: Array) -> tuple[Array, Expectation]:
        if not self.scale.transform:
            return super().linearised(which)
        kriged = self.outlook.kriged(which)
        scales = scale(kriged, kriged.mean)
        means, spreads = self._smeared(kriged.mean, scales, self._factor)
        return self.moments(which)[0], kriged.scaled((spreads / scales) ** 2)._replace(mean=means)


class Counts(Forecast):
    """Negative binomial, and no steadier than Poisson."""

    def _distribution(self, kriged: Expectation, centres: Array) -> Any:
        from scipy.stats import nbinom

        means = np.maximum(centres, kriged.mean / 2) + 1e-12
        shares = np.minimum(means / scale(kriged, centres) ** 2, 1 - 1e-6)
        return nbinom(means * shares / (1 - shares), shares)


class Chances(Forecast):
    """A beta distribution for the chance itself, which leaves out the label's own noise."""

    highest = 1.0

    def _distribution(self, kriged: Expectation, centres: Array) -> Any:
        from scipy.stats import beta

        means = np.clip(centres, kriged.mean / 2, (1 + kriged.mean) / 2)
        variances = (kriged.mean - means) ** 2 + kriged.lasting
        sizes = np.clip(means * (1 - means) / (variances + 1e-12) - 1, 1, 1e9)
        return beta(means * sizes, (1 - means) * sizes)


FORECASTS: dict[str, type[Forecast]] = {"poisson": Counts, "binomial": Chances}  # else Measured
