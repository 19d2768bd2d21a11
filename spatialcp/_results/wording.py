"""The parts of a summary that describe the call, in plain words."""

import numpy as np

from spatialcp._results.findings import Findings, Setting
from spatialcp._results.tables import Cell, Table, number

_NOISE = {
    "shared": "shared: a new survey meets the same spatial field, with fresh "
    "measurement noise (the nugget)",
    "independent": "independent: a new survey draws all the noise afresh, the spatial "
    "field included",
    "replicate": "learnt from the repeat survey: the Matérn describes what changes between surveys",
    "joint": "as the given joint covariance of the two surveys says",
}
METHODS = {
    "auto": "centred draws",
    "paper": "the paper's estimator, random correction",
    "trace": "the paper's estimator, trace correction",
    "by": "Breiman-Ye (biased in general)",
    "efron": "Efron's bootstrap (biased; low unless alpha is 1)",
}
_SCHEMES = {"kfold": "Random kfold", "spatial": "Spatial", "buffered": "Buffered", "knndm": "kNNDM"}


def scheme_label(name: str, setting: Setting) -> str:
    if name == "split":
        return "Split (this survey)"
    return f"{_SCHEMES.get(name, name)} CV ({setting.fold_counts[name]:,} folds)"


def estimate_label(setting: Setting) -> str:
    return {"by": "Breiman-Ye", "efron": "Efron"}.get(setting.method, "GenCp")


def error_label(findings: Findings) -> str:
    weighted = "Weighted mean" if findings.setting.weighted else "Mean"
    return f"{weighted} squared error of {findings.formula.response_name}"


def method_text(findings: Findings) -> str:
    if findings.alpha is None:
        return "exact formula for a linear smoother"
    refit = ", refitted on y" * (findings.refit == "y")
    return (
        f"{METHODS[findings.setting.method]}; {findings.n_draws:,} draws, "
        f"alpha = {findings.alpha:g}{refit}"
    )


def setting_facts(setting: Setting) -> list[tuple[str, str]]:
    n = len(setting.index)
    rows = f"{n:,}"
    if n < setting.n_given:
        rows += f" of {setting.n_given:,} ({setting.n_given - n:,} dropped: missing values)"
    if min(setting.n_train, setting.n_test) < n:
        rows += f"; trained on {setting.n_train:,}, tested on {setting.n_test:,}"
    facts = [("Rows used", rows)]
    if setting.sites:
        facts.append(("Coordinates", setting.sites.description))
    matern = setting.matern
    covariance = "given as a matrix"
    if matern:
        covariance = f"Matérn, by {matern._fit.description}" if matern._fit else "Matérn, given"
        covariance += "; Vecchia approximation" * setting.approximate
    return [
        *facts,
        ("Noise", _NOISE[setting.noise_kind]),
        ("Covariance", covariance),
        ("Seed", str(setting.seed)),
    ]


def matern_tables(setting: Setting) -> list[Table]:
    matern = setting.matern
    if matern is None:
        return []
    unit = " (km)" if setting.sites and setting.sites.lonlat else ""
    header = ["Matérn", "partial sill", f"range{unit}", "smoothness"]
    header.append("mean nugget" if setting.nugget_varies else "nugget")
    values = [matern.sill, matern.range, matern.smoothness, matern.nugget]
    rows: list[list[Cell]] = [["value", *values]]
    record = matern._fit
    if record and record.covariance is not None:
        errors = np.sqrt(record.covariance.diagonal()) * [*values[:3], 1]
        rows.append(["std err", *(float(e) if e else "fixed" for e in errors)])
    if record and not matern.sill:
        for row in rows:
            row[2:4] = None, None
        rows[-1][1] = None if len(rows) > 1 else 0.0
    return [Table(header, rows)]


def standing_notes(findings: Findings) -> list[str]:
    setting, formula = findings.setting, findings.formula
    first = (
        f"{estimate_label(setting)} estimates the mean squared error on a new survey of "
        "these same sites, not at other places."
    )
    if setting.fold_counts:
        first += " CV estimates the error at held-out sites of this survey."
    if formula.response_is_transformed:
        first += f" Errors are on the scale of {formula.response_name}."
    if setting.weighted:
        first += " All errors are weighted."
    notes = [first]
    record = setting.matern._fit if setting.matern else None
    if record and record.covariance is None:
        notes.append(
            "Standard errors take the variogram as exact, so they are too small; and with a "
            "fitted covariance the estimate is not exactly unbiased."
        )
    elif record:
        notes.append(
            "With a fitted covariance the estimate is only approximately unbiased. Its "
            "standard error includes the uncertainty of that fit."
        )
    return notes


def other_noise_notes(findings: Findings) -> list[str]:
    """The estimate under the other assumption, if the draws pin it down."""
    kind, sensitivity = findings.setting.noise_kind, findings.sensitivity
    if kind not in ("shared", "independent") or sensitivity.field is None:
        return []
    other = "independent" if kind == "shared" else "shared"
    text = f"For the estimate under {other} noise, call again with noise={other!r}."
    if sensitivity.reaches_other_noise:
        value, error = sensitivity.at(1, 1 - sensitivity.shared_fraction), sensitivity.field_error
        rough = f" (Monte Carlo error {number(error, 2)})" if error else ""
        text = f"Under {other} noise the estimate would be {number(value, 3)}{rough}."
    return [f"{text} One survey cannot tell which assumption is right; a repeat (replicate=) can."]
