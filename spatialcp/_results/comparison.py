"""The results of one call of compare."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from spatialcp._checks import check_choice, check_number
from spatialcp._estimators.sensitivity import Pairs, sensitivity_grid, switch_points
from spatialcp._notices import Notices
from spatialcp._plots.canvas import Axes, Figure
from spatialcp._plots.errors import draw_ranking, draw_tuning
from spatialcp._plots.sensitivity import lines_against
from spatialcp._results.base import Summarised
from spatialcp._results.comparison_summary import comparison_summary
from spatialcp._results.findings import Context, Findings
from spatialcp._results.labels import axis_label, measure_labels, scheme_label
from spatialcp._results.single import GenCpResults, findings_in
from spatialcp._results.summary import Summary
from spatialcp._results.verdicts import critical_value
from spatialcp._storage import public

_LARGEST_NOISE_SCALE = 10.0  # real surveys redraw less than this many nuggets


@public
class Comparison(Summarised):
    """The results of :func:`compare` or :func:`tune`.

    Attributes
    ----------
    table : DataFrame
        A row for each model, best first: ``mse`` and ``se``; ``diff`` from the best and
        ``diff_se``, the standard error of that paired difference, both by `rank_by`; ``map``
        and ``map_se`` if there is one; and each CV's error.
    best : str
        The name of the model with the least estimated error.
    results : dict of GenCpResults
        Each model's own results, by name.
    cov : Matern or None
        The Matérn that all were judged under.
    random_state : int
        The seed, which reproduces this comparison.
    warnings : list of str
        The warnings that the call issued.

    Examples
    --------
    >>> from spatialcp import compare, datasets
    >>> meuse = datasets.load_meuse()
    >>> ranked = compare("log(zinc) ~ dist + elev", meuse, ["x", "y"], ["ols", "tree"])
    >>> list(ranked.table.columns)
    ['mse', 'se', 'diff', 'diff_se', 'kfold', 'spatial']
    """

    def __init__(self, findings: list[Findings]) -> None:
        self.results = {found.name: GenCpResults(found) for found in findings}
        rank_by = findings[0].context.rank_by
        ranked = sorted(findings, key=lambda found: found.error_by(rank_by))
        self._ranked = [self.results[found.name] for found in ranked]
        self._notices = _merged([found.notices for found in findings])
        rows = [_table_row(found, ranked[0]) for found in ranked]
        self.table = pd.DataFrame(rows, index=pd.Index(list(self._findings), name="model"))
        self.best: str = self._leader.name
        self.cov = self._context.matern
        self.random_state: int = self._context.seed
        self.warnings = list(self._notices.warnings)

    @property
    def _findings(self) -> dict[str, Findings]:
        """By name, best first."""
        return {found.name: found for found in map(findings_in, self._ranked)}

    @property
    def _leader(self) -> Findings:
        return findings_in(self._ranked[0])

    @property
    def _context(self) -> Context:
        return self._leader.context

    @property
    def best_params(self) -> dict[str, Any] | None:
        """From :func:`tune`, the setting of the best model."""
        setting = self._leader.setting
        return None if setting is None else dict(setting.values.open("The best setting"))

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def sensitivity(
        self, noise_scale: ArrayLike | None = None, shared_fraction: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Every model's estimate under other assumptions about the noise, with no refits.

        Parameters
        ----------
        noise_scale, shared_fraction : array_like, optional
            As in :meth:`GenCpResults.sensitivity`.

        Returns
        -------
        DataFrame
            ``noise_scale``, ``shared_fraction``, a column for each model, and ``best``.
            :meth:`switch_points` gives the exact values at which ``best`` changes.
        """
        models = {name: found.sensitivity for name, found in self._findings.items()}
        grid = sensitivity_grid(models, noise_scale, shared_fraction)
        # By position, since a model may be named as one of these columns is.
        fractions = grid.iloc[:, 1]
        estimates = grid.iloc[:, 2:]
        moves_fraction = (fractions != self._leader.sensitivity.shared_fraction).any()
        rough = self._rough_models()
        if moves_fraction and rough:
            Notices().warn(
                f"At other shared fractions, the estimates for {', '.join(rough)} have large Monte "
                "Carlo errors. Raise n_draws, or compare again under the other noise=."
            )
        grid.insert(len(grid.columns), "best", estimates.idxmin(axis=1), allow_duplicates=True)
        return grid

    def _rough_models(self) -> list[str]:
        return [name for name, found in self._findings.items() if found.sensitivity.is_rough]

    def _assumed(self) -> dict[str, float]:
        """The values that the estimates were made under."""
        return {"noise_scale": 1.0, "shared_fraction": self._leader.sensitivity.shared_fraction}

    def _lines(self, parameter: str) -> Pairs:
        """Each estimate's intercept and slope in one parameter, with the other as assumed."""
        at_zero = self._assumed() | {parameter: 0.0}
        at_one = self._assumed() | {parameter: 1.0}
        lines = {}
        for name, found in self._findings.items():
            intercept = found.sensitivity.at(**at_zero)
            lines[name] = (intercept, found.sensitivity.at(**at_one) - intercept)
        return lines

    def switch_points(self) -> pd.DataFrame:
        """Where the best model changes, as one assumption moves from its value here.

        Returns
        -------
        DataFrame
            ``parameter`` ("noise_scale", searched from 0 to 10, or "shared_fraction"),
            its ``value`` at the change, and the best model ``before`` and ``after`` it.
            The shared fraction is left out if the draws are too few to follow it.
        """
        limits = {"noise_scale": _LARGEST_NOISE_SCALE}
        if not self._rough_models():
            limits["shared_fraction"] = 1.0
        rows = []
        for parameter, highest in limits.items():
            lines = self._lines(parameter)
            start = self._assumed()[parameter]
            for stop in sorted({0.0, highest} - {start}):
                rows += [(parameter, *switch) for switch in switch_points(lines, start, stop)]
        return pd.DataFrame(rows, columns=["parameter", "value", "before", "after"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the ranking, each CV's ranking, and whether the leaders differ.

        Parameters
        ----------
        alpha : float, default 0.05
            The level at which a paired difference counts as real.

        Returns
        -------
        Summary
        """
        return comparison_summary(
            ranked=list(self._findings.values()),
            alpha=check_number("alpha", alpha, below=1),
            notes=self._notices.notes,
            warnings=self.warnings,
        )

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot each model's paired difference from the best, with its 95% interval.

        Beside it stands the same difference by each other measure.

        From :func:`tune`, it plots the error against the parameters.
        """
        if len(self.results) == 1:
            return self.results[self.best].plot(ax)
        if self._leader.setting and self._leader.setting.shown:
            return self._plot_tuning(ax)
        return self._plot_ranking(ax)

    def _errors_by(self, measure: str) -> list[float]:
        return [found.error_by(measure) for found in self._findings.values()]

    def _plot_tuning(self, ax: Axes | None) -> Figure:
        rank_by = self._context.rank_by
        tried = map(findings_in, self.results.values())
        shown = [found.setting.shown for found in tried if found.setting]
        settings = pd.DataFrame(shown, index=list(self.results), dtype=object)
        table = self.table.assign(error=self._errors_by(rank_by))
        label = f"{axis_label(self._leader)} ({measure_labels(self._leader)[rank_by]})"
        return draw_tuning(table, settings, label, ax)

    def _plot_ranking(self, ax: Axes | None) -> Figure:
        context = self._context
        labels = measure_labels(self._leader)
        labels |= {name: scheme_label(name, context) for name in self._leader.scores}
        columns = {labels[name]: self._errors_by(name) for name in [context.rank_by, *labels]}
        errors = pd.DataFrame(columns, index=self.table.index)
        critical = critical_value(context.rank_by, context, alpha=0.05)
        reaches = critical * self.table["diff_se"].to_numpy()
        return draw_ranking(errors, reaches, axis_label(self._leader), ax)

    def plot_sensitivity(self, parameter: str = "noise_scale", ax: Axes | None = None) -> Figure:
        """Plot each model's estimate against "noise_scale" or "shared_fraction".

        Bands span twice the Monte Carlo error that comes of moving the shared fraction.
        """
        choices = ["noise_scale"]
        if self._leader.sensitivity.field is not None:
            choices.append("shared_fraction")
        check_choice("parameter", parameter, choices)
        errors_at_ends = {}
        if parameter == "shared_fraction":
            for name, found in self._findings.items():
                model = found.sensitivity
                errors_at_ends[name] = (model.error_at(1, 0), model.error_at(1, 1))
        lines = self._lines(parameter)
        assumed = self._assumed()[parameter]
        label = axis_label(self._leader)
        return lines_against(lines, errors_at_ends, parameter, assumed, label, ax)


def _merged(of_models: list[Notices]) -> Notices:
    """What several models have in common is said once."""
    warnings = dict.fromkeys(text for notices in of_models for text in notices.warnings)
    notes = dict.fromkeys(text for notices in of_models for text in notices.notes)
    return Notices(warnings=list(warnings), notes=list(notes))


def _table_row(found: Findings, leader: Findings) -> dict[str, float]:
    rank_by = found.context.rank_by
    row = {
        "mse": found.mse,
        "se": found.se,
        "diff": found.error_by(rank_by) - leader.error_by(rank_by),
        "diff_se": found.diff_se,
    }
    if found.map:
        row["map"] = found.map.mse
        row["map_se"] = found.map.se
    return row | {scheme: score.mse for scheme, score in found.scores.items()}
