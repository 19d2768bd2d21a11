"""The part of a result that is about its map."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import check_choice, check_number
from spatialcp._estimators.intervals import interval
from spatialcp._maps import files
from spatialcp._maps.map import Map, MapColumns
from spatialcp._plots.canvas import Figure
from spatialcp._plots.surfaces import surfaces
from spatialcp._progress import stage
from spatialcp._results.findings import Context, Findings


class MapMethods:
    _findings: Findings

    @property
    def _context(self) -> Context:
        return self._findings.context

    @property
    def map_mse(self) -> float | None:
        """The map's mean squared error, if `predict_at` held the formula's columns.

        It is the error against what this survey would have measured at those places.
        """
        return self._findings.map.mse if self._findings.map else None

    @property
    def map_se(self) -> float | None:
        """The standard error of `map_mse`."""
        return self._findings.map.se if self._findings.map else None

    @property
    def map(self) -> pd.DataFrame | None:
        """``predicted`` and its expected ``rmse``, on the index of `predict_at`.

        It has the geometry of `predict_at`, if that had one. For a raster it has a row for each
        ``cell`` that was mapped, numbered row by row. The mean square of ``rmse`` is `map_mse`.
        """
        return self._findings.map.frame() if self._findings.map else None

    def _map(self) -> Map:
        if self._findings.map is None:
            raise ValueError(
                "There is no map. Give gencp predict_at=, with the coordinates and the formula's "
                "columns."
            )
        return self._findings.map

    def _columns(self, alpha: float, back_transform: bool, above: Any) -> MapColumns:
        found = self._map()
        check_number("alpha", alpha, below=1)
        is_number = isinstance(above, numbers.Real) and not isinstance(above, bool)
        if above is not None and not (is_number and np.isfinite(above)):
            raise ValueError(f"above={above!r} is not valid. Give one finite number.")
        return found.columns(alpha, back_transform, above)

    def map_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """An interval for the map's mean squared error.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.

        Returns
        -------
        low, high : float
        """
        found = self._map()
        alpha = check_number("alpha", alpha, below=1)
        return interval(found.mse, found.se, alpha, skewed=True, df=found.df)

    def map_frame(
        self, alpha: float = 0.05, back_transform: bool = False, above: float | None = None
    ) -> pd.DataFrame:
        """The map, with an interval for what would be measured at each place.

        Intervals allow for skew, and stay within the response's bounds. For counts they are
        whole numbers. For presences they, and `above`, are of the chance of the event.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the intervals' coverage.
        back_transform : bool, default False
            Undo the ``log``, ``log10``, ``log2``, ``log1p`` or ``sqrt`` on the formula's left,
            and any constant added inside it. ``predicted`` is then the mean, not the median.
        above : float, optional
            A limit, on the scale of the output: the formula's, unless `back_transform`.

        Returns
        -------
        DataFrame
            On the index of `map`: the coordinates or geometry, ``predicted``, ``rmse``,
            ``lower``, ``upper``, ``extrapolated`` and, given `above`, ``chance_above``. A place
            is extrapolated if it lies beyond the sampled area or the range of a feature.

        Examples
        --------
        >>> from spatialcp import datasets, gencp
        >>> meuse = datasets.load_meuse()
        >>> res = gencp("log(zinc) ~ sqrt(dist)", meuse[::2], ["x", "y"], predict_at=meuse[1::2])
        >>> places = res.map_frame(alpha=0.1, back_transform=True, above=500)
        >>> list(places.columns[2:])
        ['predicted', 'rmse', 'lower', 'upper', 'extrapolated', 'chance_above']
        >>> bool(meuse.zinc[1::2].between(places.lower, places.upper).mean() > 0.8)
        True
        """
        found = self._map()
        columns = self._columns(alpha, back_transform, above)
        with stage("Forecasting", " places", "auto", len(found.rmse)):
            return found.places.frame(self._context.mapped_sites(), columns.at)

    def map_areas(
        self,
        areas: Any = None,
        alpha: float = 0.05,
        back_transform: bool = False,
        weights: Any = None,
    ) -> pd.DataFrame:
        """The map's mean and total over each area, allowing for places erring together.

        Parameters
        ----------
        areas : str, array_like, raster or polygons, optional
            A column or band of `predict_at`; a label for each row of `map`; a raster of zones;
            or polygons, which may be in any CRS and may overlap. A raster's cell counts by the
            share of it that a polygon covers. By default, the whole map.
        alpha, back_transform
            As in :meth:`map_frame`.
        weights : str, array_like or raster, optional
            The size of each place: a column or band of `predict_at`, a value for each row of
            `map`, or "area" for a grid's cells, in km² if the CRS has a unit. ``mean`` is then
            weighted, and ``total`` is the sum of size times value. By default each place counts
            once in ``total``, and cells in degrees count by their area in ``mean``.

        Returns
        -------
        DataFrame
            For each area: its number of ``places``, in which a cell that is partly covered is
            a fraction; their ``mean`` prediction; its ``se`` and interval (``lower``,
            ``upper``), as an estimate of the mean that would be measured there; and their
            ``total``. An area that is off the map gets NaN.

        Warns
        -----
        SpatialCpWarning
            When part of a polygon is off a gridded map, and so is missing from its figures.

        Examples
        --------
        >>> from spatialcp import datasets, gencp
        >>> meuse = datasets.load_meuse()
        >>> places = meuse[1::2].assign(hectares=2.5)
        >>> res = gencp("log(zinc) ~ sqrt(dist)", meuse[::2], ["x", "y"], predict_at=places)
        >>> soils = res.map_areas("soil", back_transform=True, weights="hectares")
        >>> soils["places"].tolist()
        [48, 24, 5]
        >>> (soils["total"] / soils["mean"]).round(1).tolist()
        [120.0, 60.0, 12.5]
        """
        found = self._map()
        check_number("alpha", alpha, below=1)
        return found.areas(areas, weights, self._context.mapped_sites(), alpha, back_transform)

    def save_map(
        self,
        path: Any,
        alpha: float = 0.05,
        back_transform: bool = False,
        above: float | None = None,
    ) -> None:
        """Write :meth:`map_frame` to a file. If that fails, an existing file stays as it was.

        Parameters
        ----------
        path : str or Path
            Ending in ".tif" for a GeoTIFF on the grid of `predict_at`, with a named band for
            each column and NaN as NoData; ".gpkg" for a layer in a GeoPackage, whose other
            layers stay; or ".csv". The raster that was mapped, a read-only file, and a file of
            another format are never replaced.
        alpha, back_transform, above
            As in :meth:`map_frame`.

        Examples
        --------
        >>> import tempfile
        >>> from spatialcp import datasets, gencp
        >>> meuse = datasets.load_meuse()
        >>> res = gencp("log(zinc) ~ sqrt(dist)", meuse[::2], ["x", "y"], predict_at=meuse[1::2])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save_map(f"{folder}/zinc.csv", back_transform=True)
        """
        found = self._map()
        columns = self._columns(alpha, back_transform, above)
        tags = {
            "response": columns.response_name,
            "formula": self._findings.formula.text,
            "model": self._findings.name,
            "coverage": f"{1 - alpha:g}",
        }
        if above is not None:
            tags["above"] = str(above)
        with stage("Saving the map", " places", "auto", len(found.rmse)):
            files.save(path, found.places, self._context.mapped_sites(), columns.at, tags)

    def plot_map(
        self,
        ax: Any = None,
        *,
        what: Any = ("predicted", "rmse"),
        alpha: float = 0.05,
        back_transform: bool = False,
        above: float | None = None,
    ) -> Figure:
        """Draw the map, with the sites marked and what is extrapolated hatched or greyed.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            One for each of `what`. Several depths or years at each place get a panel each, up to
            24 of them; give one Axes for each panel, or one to be divided.
        what : str or list of str, default ("predicted", "rmse")
            Columns of :meth:`map_frame`. A regular grid is drawn as a raster.
        alpha, back_transform, above
            As in :meth:`map_frame`.

        Returns
        -------
        Figure
        """
        found = self._map()
        names = list(what) if isinstance(what, list | tuple) and what else [what]
        columns = MapColumns(self._findings.formula.response_name, found.figures_at)
        if back_transform or not all(name in ("predicted", "rmse") for name in names):
            columns = self._columns(alpha, back_transform, above)
        name = columns.response_name
        titles = {
            "predicted": f"Predicted {name}",
            "rmse": "Expected error (RMSE)",
            "lower": f"{name}: lower {1 - alpha:.0%} limit",
            "upper": f"{name}: upper {1 - alpha:.0%} limit",
            "extrapolated": "Extrapolated",
            "chance_above": f"Chance that {name} exceeds {above}",
        }
        panels = {check_choice("what", k, titles): titles[k] for k in names}
        if "chance_above" in panels and above is None:
            raise ValueError("what='chance_above' needs a limit, but above=None. Give above=.")
        return surfaces(found.places, self._context.mapped_sites(), columns.at, panels, ax)
