"""What tables and plots call the estimates, the CV schemes and the measures of error."""

from spatialcp._families import FAMILIES
from spatialcp._results.findings import Context, Findings

_SCHEMES = {"kfold": "Random kfold", "spatial": "Spatial", "buffered": "Buffered", "knndm": "kNNDM"}
_ESTIMATES = {"by": "Breiman-Ye", "efron": "Efron"}  # by method; the others are all GenCp


def scheme_label(name: str, context: Context) -> str:
    if name == "split":
        return "Split (this survey)"
    count = context.fold_counts[name]
    if name == "survey" and context.surveys is not None:
        if count == context.n_surveys:
            return "Leave-one-survey-out CV"
        return f"Survey CV ({count} folds)"
    return f"{_SCHEMES.get(name, name)} CV ({count:,} folds)"


def estimate_label(context: Context) -> str:
    return _ESTIMATES.get(context.method, "GenCp")


def loss_label(context: Context) -> str:
    """Short enough for the head of a column, such as "MSE"."""
    return FAMILIES[context.family].words.measure


def axis_label(findings: Findings) -> str:
    """Such as "Mean squared error of log(zinc)"."""
    context = findings.context
    loss = FAMILIES[context.family].words.measure_in_full
    if context.weighted:
        loss = f"weighted {loss}"
    return f"{loss[0].upper()}{loss[1:]} of {findings.formula.response_name}"


def row_labels(findings: Findings) -> dict[str, str]:
    """For each row of one model's table of errors."""
    context = findings.context
    labels = {name: scheme_label(name, context) for name in findings.scores}
    labels["gencp"] = f"{estimate_label(context)} (new survey)"
    labels["training"] = "Training error"
    if findings.map:
        labels["map"] = f"Map ({len(findings.map.rmse):,} places)"
    if findings.repeat_score:
        _, n_repeated = findings.repeat_score
        labels["replicate"] = f"Repeat survey ({n_repeated:,} rows)"
    return labels


def measure_labels(findings: Findings) -> dict[str, str]:
    """A short one for each measure of error that models can be ranked by."""
    labels = {"gencp": estimate_label(findings.context)}
    if findings.map:
        labels["map"] = "Map"
    return labels | {name: name for name in findings.scores}
