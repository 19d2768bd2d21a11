"""The results of one call of compare."""

import math
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from spatialcp._checks import check_choice, check_number
from spatialcp._covariance.matern import record_of
from spatialcp._estimators.sensitivity import Pairs, sensitivity_grid, switch_points
from spatialcp._notices import Notices, listed
from spatialcp._plots.canvas import Axes, Figure
from spatialcp._plots.errors import draw_ranking, draw_tuning
from spatialcp._plots.sensitivity import lines_against
from spatialcp._reports.panels import Cell, Panel
from spatialcp._results import wording
from spatialcp._results.base import Summarised
from spatialcp._results.findings import Context, Findings
from spatialcp._results.single import GenCpResults, findings_in
from spatialcp._results.summary import Summary
from spatialcp._storage import public

_LARGEST_SCALE = 10.0  # real surveys redraw less than this many nuggets
_SCOPES = {"gencp": "For these sites, ", "map": "For the map, ", "split": "On the split, "}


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
        self._notices = Notices(
            list(dict.fromkeys(text for found in findings for text in found.notices.warnings)),
            list(dict.fromkeys(text for found in findings for text in found.notices.notes)),
        )
        rows = [
            {"mse": f.mse, "se": f.se}
            | {"diff": f.error_by(rank_by) - ranked[0].error_by(rank_by), "diff_se": f.diff_se}
            | ({"map": f.map.mse, "map_se": f.map.se} if f.map else {})
            | {scheme: score.mse for scheme, score in f.scores.items()}
            for f in ranked
        ]
        self.table = pd.DataFrame(rows, pd.Index(list(self._findings), name="model"))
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
        moves_fraction = (grid.iloc[:, 1] != self._leader.sensitivity.shared_fraction).any()
        if moves_fraction and (rough := self._rough_models()):
            Notices().warn(
                f"At other shared fractions, the estimates for {', '.join(rough)} have large Monte "
                "Carlo errors. Raise n_draws, or compare again under the other noise=."
            )
        grid.insert(grid.shape[1], "best", grid.iloc[:, 2:].idxmin(axis=1), allow_duplicates=True)
        return grid

    def _rough_models(self) -> list[str]:
        return [name for name, found in self._findings.items() if found.sensitivity.is_rough]

    def _lines(self, parameter: str) -> tuple[Pairs, float]:
        """Each estimate's intercept and slope in one parameter, and its assumed value."""
        fraction = self._leader.sensitivity.shared_fraction
        by_scale = parameter == "noise_scale"
        ends = [(0, fraction), (1, fraction)] if by_scale else [(1, 0), (1, 1)]
        lines = {}
        for name, found in self._findings.items():
            start, stop = (found.sensitivity.at(*end) for end in ends)
            lines[name] = start, stop - start
        return lines, 1.0 if by_scale else fraction

    def switch_points(self) -> pd.DataFrame:
        """Where the best model changes, as one assumption moves from its value here.

        Returns
        -------
        DataFrame
            ``parameter`` ("noise_scale", searched from 0 to 10, or "shared_fraction"),
            its ``value`` at the change, and the best model ``before`` and ``after`` it.
            The shared fraction is left out if the draws are too few to follow it.
        """
        rows = []
        limits = {"noise_scale": _LARGEST_SCALE, "shared_fraction": 1.0}
        for parameter, highest in list(limits.items())[: 1 if self._rough_models() else 2]:
            lines, start = self._lines(parameter)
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
        context = self._context
        findings = list(self._findings.values())
        texts = {found.name: found.formula.text for found in findings}
        facts = [("Formula", text) for text in dict.fromkeys(texts.values())]
        if len(facts) > 1:
            # A crossed comparison's models are named "formula: model".
            for k, (label, text) in enumerate(facts):
                names = dict.fromkeys(name.split(": ")[0] for name in texts if texts[name] == text)
                facts[k] = label, text if text in names else f"{', '.join(names)}: {text}"
        if self._leader.setting:
            facts.append(("Best setting", self.best))
        panels = [*wording.matern_panels(context), self._ranking_panel()]
        if len(self.table.columns) > 4:
            panels.append(self._others_panel())
        notes = [
            *self._verdicts(check_number("alpha", alpha, below=1)),
            *self._notes_on_other_rankings(),
            *self._trend_notes(),
            *wording.standing_notes(self._leader),
            *self._notices.notes,
        ]
        facts += wording.context_facts(context)
        if context.method != "auto":
            facts.insert(-1, ("Method", wording.METHODS[context.method]))
        return Summary("Generalized Cp Model Comparison", facts, panels, notes, self.warnings)

    def _measures(self) -> dict[str, str]:
        """Each measure of error that the models have, with its label."""
        labels = {"gencp": wording.estimate_label(self._context)}
        labels |= {"map": "Map"} if self._leader.map else {}
        return labels | {name: name for name in self._leader.scores}

    def _ranking_panel(self) -> Panel:
        rank_by = self._context.rank_by
        context = self._context
        rows: list[list[Cell]] = []
        for name, found in self._findings.items():
            mse, se = self.results[name].to_frame().loc[rank_by, ["mse", "se"]].tolist()
            gap = [None] * 2 if name == self.best else self.table.loc[name, ["diff", "diff_se"]]
            rows.append([name, mse, se, *gap, found.train_mse, found.r_squared(mse, rank_by)])
        title = f"{self._measures()[rank_by]} {wording.measure(context)}"
        return Panel(["Model", title, "std err", "diff", "diff s.e.", "training", "R²"], rows, 5)

    def _others_panel(self) -> Panel:
        names = [name for name in self._measures() if name != self._context.rank_by]
        is_cv = set(names) <= set(self._leader.scores)
        header = ["Cross-validation" if is_cv else "Other measures"]
        columns = [list(self._findings)]
        for name in names:
            errors = pd.Series([found.error_by(name) for found in self._findings.values()])
            header += [f"{self._measures()[name]} {wording.measure(self._context)}", "rank"]
            columns += [errors.tolist(), errors.rank(method="min").astype(int).tolist()]
        return Panel(header, [list(row) for row in zip(*columns, strict=True)])

    def _notes_on_other_rankings(self) -> list[str]:
        notes = []
        if self._context.rank_by == "gencp":
            notes = wording.ranking_notes([*self._findings.values()])
            notes += wording.assumption_notes(self._leader, f"{self.best}'s")
        if self._leader.map and (here := self.table["mse"].idxmin()) != self.table["map"].idxmin():
            notes.append(
                f"The best model for these sites ({here}) is not the best for the map "
                f"({self.table['map'].idxmin()}). Choose with rank_by='gencp' or rank_by='map'."
            )
        return notes

    def _trend_notes(self) -> list[str]:
        formulas = {found.formula.text: found.formula for found in self._findings.values()}
        if len(formulas) == 1 or record_of(self.cov).method != "reml":
            return []
        columns = dict.fromkeys(name for formula in formulas.values() for name in formula.columns)
        return [
            "The shared covariance was fitted once, under a trend with the terms of every "
            f"formula (in {listed(columns, 8) or 'no column'})."
        ]

    def _reach(self, measure: str, alpha: float) -> float:
        """In standard errors. That of a CV rests on its few folds."""
        folds = self._context.fold_counts.get(measure, 1)
        return round(float(stdtrit(folds - 1 or math.inf, 1 - alpha / 2)), 2)

    def _verdicts(self, alpha: float) -> list[str]:
        if len(self._findings) == 1:
            return [f"{self.best} is the only model."]
        rank_by = self._context.rank_by
        verdicts = []
        for measure in dict.fromkeys([rank_by, *self._leader.diff_errors]):
            best, *rivals = sorted(self._findings.values(), key=lambda f: f.error_by(measure))
            reach = self._reach(measure, alpha)
            least = best.error_by(measure)
            close = ", ".join(
                f.name
                for f in rivals
                if f.error_by(measure) - least
                <= reach * f.diff_errors[measure] + 1e-12 * abs(least)
            )
            scope = _SCOPES.get(measure, f"By {measure} CV, ") if best.map else ""
            verdicts.append(
                f"{scope}{best.name} ranks first but cannot be told apart from {close}: the "
                f"difference is within {reach:.2f} standard errors."
                if close
                else f"{scope}{best.name} ranks first, by more than {reach:.2f} standard errors "
                "of each difference."
            )
        return verdicts

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot each model's paired difference from the best, with its 95% interval.

        Beside it stands the same difference by each other measure.

        From :func:`tune`, it plots the error against the parameters.
        """
        rank_by = self._context.rank_by
        label = wording.error_label(self._leader)
        if len(self.results) == 1:
            return self.results[self.best].plot(ax)
        if self._leader.setting and self._leader.setting.shown:
            tried = map(findings_in, self.results.values())
            shown = [found.setting.shown for found in tried if found.setting]
            settings = pd.DataFrame(shown, list(self.results), dtype=object)
            table = self.table.assign(error=[f.error_by(rank_by) for f in self._findings.values()])
            return draw_tuning(table, settings, f"{label} ({self._measures()[rank_by]})", ax)
        labels = self._measures()
        labels |= {name: wording.scheme_label(name, self._context) for name in self._leader.scores}
        errors = {
            labels[k]: [f.error_by(k) for f in self._findings.values()] for k in [rank_by, *labels]
        }
        reaches = self._reach(rank_by, 0.05) * self.table["diff_se"].to_numpy()
        return draw_ranking(pd.DataFrame(errors, self.table.index), reaches, label, ax)

    def plot_sensitivity(self, parameter: str = "noise_scale", ax: Axes | None = None) -> Figure:
        """Plot each model's estimate against "noise_scale" or "shared_fraction".

        Bands span twice the Monte Carlo error that comes of moving the shared fraction.
        """
        has_field = self._leader.sensitivity.field is not None
        choices = ["noise_scale"] + ["shared_fraction"] * has_field
        lines, assumed = self._lines(check_choice("parameter", parameter, choices))
        errors = {
            name: (found.sensitivity.error_at(1, 0), found.sensitivity.error_at(1, 1))
            for name, found in self._findings.items()
            if parameter == "shared_fraction"
        }
        label = wording.error_label(self._leader)
        return lines_against(lines, errors, parameter, assumed, label, ax)
