"""Build the summary of one model's results."""

import numpy as np
import pandas as pd

from spatialcp._learners.coefficients import Coefficients
from spatialcp._reports.panels import Cell, Panel
from spatialcp._results.coefficient_table import coefficient_table
from spatialcp._results.facts import context_facts, method_text, model_text
from spatialcp._results.findings import Context, Findings
from spatialcp._results.labels import loss_label, row_labels
from spatialcp._results.matern_panel import matern_panels
from spatialcp._results.notes import assumption_notes, standing_notes
from spatialcp._results.summary import Summary

_MOST_COEFFICIENTS = 60  # a printed page
_RANGE_LABELS = ("if nothing is redrawn", "if the field is too")  # the ends of `mse_range`


def single_summary(findings: Findings, errors: pd.DataFrame, alpha: float) -> Summary:
    """`errors` is the model's table of errors, with intervals for `alpha`."""
    context = findings.context
    facts = [
        ("Formula", findings.formula.text),
        ("Model", model_text(findings)),
        *context_facts(context, method_text(findings)),
    ]
    panels = [*matern_panels(context), _error_panel(findings, errors, alpha)]
    notes = [*assumption_notes(findings), *standing_notes(findings)]
    coefficients = findings.coefficients
    if coefficients and len(coefficients.names) > _MOST_COEFFICIENTS:
        notes.append(f"The {len(coefficients.names):,} coefficients are in .params.")
    elif coefficients:
        panels.append(_coefficient_panel(coefficients, alpha))
        notes += _coefficient_notes(coefficients, context)
    return Summary(
        title="Generalized Cp Results",
        facts=facts,
        panels=panels,
        notes=notes + findings.notices.notes,
        warnings=findings.notices.warnings,
    )


def _limit_labels(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def _error_panel(findings: Findings, errors: pd.DataFrame, alpha: float) -> Panel:
    def row(label: str, measure: str, mse: float, uncertainty: list[float]) -> list[Cell]:
        figures = [mse, *uncertainty, np.sqrt(max(mse, 0)), findings.r_squared(mse, measure)]
        return [label, *(None if np.isnan(figure) else float(figure) for figure in figures)]

    labels = row_labels(findings)
    rows = []
    for measure, mse, *uncertainty in errors.itertuples():
        rows.append(row(labels[measure], measure, mse, uncertainty))
        if measure == "gencp" and findings.mse_range:
            for label, end in zip(_RANGE_LABELS, findings.mse_range, strict=True):
                rows.append(row(label, measure, end, [np.nan, np.nan, np.nan]))
    header = ["Error", loss_label(findings.context), "std err", *_limit_labels(alpha), "RMSE", "R²"]
    return Panel(header, rows, n_shared=4)


def _has_errors(coefficients: Coefficients) -> bool:
    return not np.isnan(coefficients.errors).all()


def _coefficient_panel(coefficients: Coefficients, alpha: float) -> Panel:
    table = coefficient_table(coefficients, alpha)
    header = ["Coefficients", "coef"]
    if _has_errors(coefficients):
        header += ["std err", *_limit_labels(alpha)]
    else:
        table = table[["value"]]
    rows: list[list[Cell]] = [[str(name), *map(float, row)] for name, row in table.iterrows()]
    return Panel(header, rows, n_shared=len(table.columns))


def _coefficient_notes(coefficients: Coefficients, context: Context) -> list[str]:
    notes = []
    if coefficients.link:
        notes.append(f"The coefficients are on the {coefficients.link} scale.")
    if not _has_errors(coefficients):
        notes.append("This fit's coefficients have no valid standard errors.")
    elif coefficients.link and context.matern is None:
        notes.append("Without coords, their errors take the rows as independent.")
    return notes
