"""The parts of a summary that describe the call, in plain words."""

import numpy as np

from spatialcp._covariance.matern import parameters_of, record_of, reported
from spatialcp._estimators.sensitivity import Sensitivity, switch_points
from spatialcp._families import FAMILIES
from spatialcp._notices import counted
from spatialcp._reports.panels import Cell, Panel, number
from spatialcp._results.findings import Context, Findings

MANY_SHARED = 0.2  # of rows, at a site that an earlier row has
_HEAVY_TAILS = 2.0  # excess kurtosis; Student's t has it at 7 degrees of freedom
_COMPASS = ("north-south", "north-east to south-west", "east-west", "south-east to north-west")
_NOISE = {
    "shared": "shared: a new survey redraws the nugget, but not the field",
    "independent": "independent: a new survey redraws the nugget and the field",
    "replicate": "learnt from the repeat survey",
    "survey": "learnt from the surveys",
    "joint": "as the given joint covariance of the two surveys says",
}
METHODS = {
    "auto": "centred draws",
    "paper": "draws by the paper's estimator, random correction",
    "trace": "draws by the paper's estimator, trace correction",
    "by": "draws by Breiman-Ye (biased in general)",
    "efron": "draws by Efron's bootstrap (biased; low unless alpha is 1)",
}
_SCHEMES = {"kfold": "Random kfold", "spatial": "Spatial", "buffered": "Buffered", "knndm": "kNNDM"}
END_LABELS = ["if nothing is redrawn", "if the field is too"]
REVISITS = 40  # from which the estimate beats random CV in benchmarks/real.py
_NEGLIGIBLE = 0.1  # of the estimate; many rows make a standard error smaller than anyone needs


def scheme_label(name: str, context: Context) -> str:
    if name == "survey" and context.surveys is not None:
        count = context.fold_counts[name]
        if count == context.n_surveys:
            return "Leave-one-survey-out CV"
        return f"Survey CV ({count} folds)"
    if name == "split":
        return "Split (this survey)"
    return f"{_SCHEMES.get(name, name)} CV ({context.fold_counts[name]:,} folds)"


def estimate_label(context: Context) -> str:
    return {"by": "Breiman-Ye", "efron": "Efron"}.get(context.method, "GenCp")


def measure(context: Context) -> str:
    return FAMILIES[context.family].words.measure


def error_label(findings: Findings) -> str:
    context = findings.context
    measure = "weighted " * context.weighted + FAMILIES[context.family].words.measure_in_full
    return f"{measure[0].upper()}{measure[1:]} of {findings.formula.response_name}"


def method_text(findings: Findings) -> str:
    refit = ", refitted on y" * (findings.refit == "y")
    method = FAMILIES[findings.context.family].words.draws or METHODS[findings.context.method]
    error = f", Monte Carlo error {number(findings.mc_se, 2)}" * bool(findings.mc_se)
    return f"{findings.n_draws:,} {method}, alpha = {findings.alpha:g}{refit}{error}"


def context_facts(context: Context) -> list[tuple[str, str]]:
    n = len(context.index)
    rows = f"{n:,}"
    if n < context.n_given:
        rows += f" of {context.n_given:,} ({context.n_given - n:,} dropped: missing values)"
    if context.sites and context.sites.count <= (1 - MANY_SHARED * (context.surveys is None)) * n:
        rows += f", at {counted(context.sites.count, 'site')}"
    if context.surveys is not None:
        rows += f", in {context.n_surveys:,} surveys"
    if min(context.n_train, context.n_test) < n:
        rows += f"; trained on {context.n_train:,}, tested on {context.n_test:,}"
    facts = [("Rows used", rows)]
    if context.sites:
        facts.append(("Coordinates", context.sites.description))
    matern = context.matern
    family = FAMILIES[context.family]
    covariance = "not needed" if context.noise_source == "family" else "given as a matrix"
    if matern:
        fitted_by = record_of(matern).description
        covariance = f"Matérn, by {fitted_by}" if fitted_by else "Matérn, given"
        covariance += "; Vecchia approximation" * context.approximate
    learnt = _learnt(context)
    noise = _NOISE.get(context.noise_kind, family.words.noise)
    noise += "; the Matérn is of what changes" * context.is_of_changes
    return [
        *facts,
        *([("Event", context.event)] if context.event else []),
        ("Noise", noise),
        ("Covariance", covariance),
        *([("Learnt", "; ".join(learnt))] if learnt else []),
        ("Seed", str(context.seed)),
    ]


def _learnt(context: Context) -> list[str]:
    """What the fit found that an even, isotropic, Gaussian Matérn lacks."""
    matern = context.matern
    record = record_of(context.matern)
    found = []
    if matern is None or not record.method or context.noise_source == "family":
        return []
    if record.drivers and context.nuggets is not None:
        slopes = parameters_of(matern)
        rising = [d.column for d in record.drivers if slopes[d.name] > 0]
        falling = [d.column for d in record.drivers if slopes[d.name] <= 0]
        ways = {"rises": ", ".join(rising), "falls": ", ".join(falling)}
        text = " and ".join(f"{way} with {columns}" for way, columns in ways.items() if columns)
        text = text if len(record.drivers) < 5 else f"varies with {len(record.drivers)} terms"
        low, high = (number(v, 2) for v in np.quantile(context.nuggets, [0.05, 0.95]))
        found.append(f"the nugget {text} ({low} to {high} in nine rows of ten)")
    if matern.ratio < 1:
        axis = f"{_COMPASS[round(matern.angle / 45) % 4]} ({matern.angle:.0f}°)"
        found.append(f"the field reaches {1 / matern.ratio:.1f} times as far {axis} as across")
    if matern.third_range and context.sites:
        along = f"{number(matern.third_range, 3)} in {context.sites.third_label}"
        across = number(matern.range, 3) + " km" * context.sites.lonlat
        found.append(f"the field changes as much over {along} as over a distance of {across}")
    if matern.broad_range and context.sites:
        broad = number(matern.broad_range, 3) + " km" * context.sites.lonlat
        found.append(f"{matern.broad_share:.0%} of the field varies on a broad scale ({broad})")
    if record.kurtosis > _HEAVY_TAILS:
        found.append("the noise has heavy tails, which widen the interval")
    return found


def matern_panels(context: Context) -> list[Panel]:
    matern = context.matern
    if matern is None:
        return []
    unit = " (km)" if context.sites and context.sites.lonlat else ""
    labels = {"sill": "partial sill", "range": f"range{unit}", "angle": "angle (°)"}
    labels["shift"] = "survey shift"
    labels["broad_share"] = "broad share"
    labels["broad_range"] = f"broad range{unit}"
    labels["nugget"] = "nugget" if context.nuggets is None else "mean nugget"
    if context.sites:
        labels["third_range"] = f"range in {context.sites.third_label}"
    record = record_of(matern)
    figures = dict.fromkeys(["sill", "range", "smoothness"], 0.0)
    figures |= reported(parameters_of(matern), {})
    values: dict[str, Cell] = {name: getattr(matern, name, figures[name]) for name in figures}
    found = record.errors
    errors: dict[str, Cell] = {name: found.get(name, "fixed") for name in values}
    if record.method and not matern.sill:
        values |= dict.fromkeys(["range", "smoothness"])
        errors |= dict.fromkeys(["sill", "range", "smoothness"])
    rows = [["value", *values.values()], ["std err", *errors.values()]]
    header = ["Matérn", *(labels.get(name, name) for name in values)]
    return [Panel(header, rows[: 1 + (record.covariance is not None)])]


def standing_notes(findings: Findings) -> list[str]:
    context = findings.context
    formula = findings.formula
    family = FAMILIES[context.family]
    estimate = estimate_label(context)
    scale = ""
    if formula.response_is_transformed:
        scale = family.words.transformed.format(formula.response_name)
    first = f"{estimate} is the error{scale} at these sites, not elsewhere"
    if context.surveys is not None:
        first += "; each site counts once"
    if context.weighted:
        first += ". All errors" + " but the map's" * bool(findings.map) + " are weighted"
    notes = [f"{first}.", family.note(context.has_single_trials) * (context.n_surveys == 1)]
    if context.n_surveys == 2:
        notes.append("Two surveys cannot show how much surveys differ, so the interval is rough.")
    elif record_of(context.matern).method == "variogram":
        notes.append("Standard errors take the variogram as exact, so they are too small.")
    return [note for note in notes if note]


def assumption_notes(findings: Findings, which: str = "this") -> list[str]:
    """How far the results rest on what a new survey is assumed to draw afresh."""
    if findings.mse_range is None:
        return []
    low, high = findings.mse_range
    mse = findings.mse
    context = findings.context
    # Measurement noise of a known size is redrawn for certain.
    is_known = "nugget" in record_of(context.matern).fixed
    if max(high - mse, 0 if is_known else mse - low) <= max(findings.se, _NEGLIGIBLE * mse):
        return []
    options = ["nugget="] * (not (is_known or context.noise_source == "family"))
    options += ["predict_at="] * (not findings.map)
    return [
        f"What a new survey redraws decides {which} estimate ({number(low, 3)} to "
        f"{_roughly([findings.sensitivity])}{number(high, 3)}). Revisit {REVISITS} sites "
        + (f"(replicate=), or give {' or '.join(options)}." if options else "(replicate=).")
        + " The map's error does not depend on it." * bool(findings.map)
    ]


def _roughly(models: list[Sensitivity]) -> str:
    return "roughly " * any(model.shared_fraction and model.is_rough for model in models)


def ranking_notes(ranked: list[Findings]) -> list[str]:
    """Which model is best along the range: first the nugget is redrawn, and then the field."""
    if len(ranked) < 2 or ranked[0].mse_range is None:
        return []
    models = {found.name: found.sensitivity for found in ranked}
    first = ranked[0].sensitivity
    is_own = ranked[0].context.noise_source == "family"
    lines = {name: (model.base, model.nugget) for name, model in models.items()}
    what = "times the variance assumed" if is_own else "times the nugget"
    found = switch_points(lines, 0, first.largest_noise_scale or 1)
    switches = [(f"{value:.2f} {what}", before, after) for value, before, after in found]
    if first.field is not None:
        lines = {name: (model.at(1, 1), model.field or 0.0) for name, model in models.items()}
        rough = _roughly([*models.values()])
        for value, before, after in switch_points(lines, 0, 1):
            switches.append((f"the nugget and {rough}{value:.0%} of the field", before, after))
    if not switches:
        return [f"{ranked[0].name} stays the best whatever a new survey draws afresh."]
    later = "; ".join(f"{after} takes over from {amount}" for amount, _, after in switches)
    return [
        "The best model depends on how much a new survey draws afresh. With little fresh noise it "
        f"is {switches[0][1]}; {later}."
    ]
