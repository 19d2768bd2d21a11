"""Build the summary of a comparison. Each function takes the models, best first."""

import pandas as pd

from spatialcp._covariance.matern import record_of
from spatialcp._notices import listed
from spatialcp._reports.panels import Cell, Panel
from spatialcp._reports.report import Facts
from spatialcp._results.facts import METHOD_TEXTS, context_facts
from spatialcp._results.findings import Findings
from spatialcp._results.labels import loss_label, measure_labels
from spatialcp._results.matern_panel import matern_panels
from spatialcp._results.notes import standing_notes
from spatialcp._results.summary import Summary
from spatialcp._results.verdicts import verdict_notes


def comparison_summary(
    ranked: list[Findings], alpha: float, notes: list[str], warnings: list[str]
) -> Summary:
    """`notes` and `warnings` are those that the call gathered."""
    leader = ranked[0]
    context = leader.context
    facts = _formula_facts(ranked)
    if leader.setting:
        facts.append(("Best setting", leader.name))
    method = None if context.method == "auto" else METHOD_TEXTS[context.method]
    facts += context_facts(context, method)
    return Summary(
        title="Generalized Cp Model Comparison",
        facts=facts,
        panels=[*matern_panels(context), _ranking_panel(ranked), *_other_panels(ranked)],
        notes=[
            *verdict_notes(ranked, alpha),
            *_trend_notes(ranked),
            *standing_notes(leader),
            *notes,
        ],
        warnings=warnings,
    )


def _formula_facts(ranked: list[Findings]) -> Facts:
    """Several formulas are each given with their names."""
    texts = list(dict.fromkeys(found.formula.text for found in ranked))
    facts = []
    for text in texts:
        # A crossed comparison's models are named "formula: model".
        models = [found.name for found in ranked if found.formula.text == text]
        names = dict.fromkeys(name.split(": ")[0] for name in models)
        if len(texts) == 1 or text in names:
            facts.append(("Formula", text))
        else:
            facts.append(("Formula", f"{', '.join(names)}: {text}"))
    return facts


def _ranking_panel(ranked: list[Findings]) -> Panel:
    leader = ranked[0]
    rank_by = leader.context.rank_by
    rows: list[list[Cell]] = []
    for found in ranked:
        mse, se = map(float, found.score_by(rank_by))
        difference: list[Cell] = [None, None]
        if found is not leader:
            difference = [mse - leader.error_by(rank_by), float(found.diff_se)]
        r_squared = found.r_squared(mse, rank_by)
        rows.append([found.name, mse, se, *difference, found.train_mse, r_squared])
    title = f"{measure_labels(leader)[rank_by]} {loss_label(leader.context)}"
    header = ["Model", title, "std err", "diff", "diff s.e.", "training", "R²"]
    return Panel(header, rows, n_shared=5)


def _other_panels(ranked: list[Findings]) -> list[Panel]:
    """One with the errors and ranks by the other measures, if there are any."""
    leader = ranked[0]
    labels = measure_labels(leader)
    others = [measure for measure in labels if measure != leader.context.rank_by]
    if not others:
        return []
    is_all_cv = set(others) <= set(leader.scores)
    header = ["Cross-validation" if is_all_cv else "Other measures"]
    columns = [[found.name for found in ranked]]
    for measure in others:
        errors = pd.Series([found.error_by(measure) for found in ranked])
        ranks = errors.rank(method="min").astype(int)
        header += [f"{labels[measure]} {loss_label(leader.context)}", "rank"]
        columns += [errors.tolist(), ranks.tolist()]
    return [Panel(header, [list(row) for row in zip(*columns, strict=True)])]


def _trend_notes(ranked: list[Findings]) -> list[str]:
    formulas = {found.formula.text: found.formula for found in ranked}
    if len(formulas) == 1 or record_of(ranked[0].context.matern).method != "reml":
        return []
    columns = dict.fromkeys(name for formula in formulas.values() for name in formula.columns)
    where = listed(columns, most=8) or "no column"
    return [
        "The shared covariance was fitted once, under a trend with the terms of every "
        f"formula (in {where})."
    ]
