"""Say how far the results rest on what a new survey is assumed to draw afresh."""

from spatialcp._covariance.matern import record_of
from spatialcp._estimators.sensitivity import Sensitivity, switch_points
from spatialcp._families import FAMILIES
from spatialcp._results.findings import Findings
from spatialcp._results.panels import number

END_LABELS = ["if nothing is redrawn", "if the field is too"]
REVISITS = 40  # from which the estimate beats random CV in benchmarks/real.py
_NEGLIGIBLE = 0.1  # of the estimate; many rows make a standard error smaller than anyone needs


def notes(findings: Findings) -> list[str]:
    if findings.mse_range is None:
        return []
    (low, high), mse, context = findings.mse_range, findings.mse, findings.context
    # Measurement noise of a known size is redrawn for certain.
    is_known = "nugget" in record_of(context.matern).fixed
    if max(high - mse, 0 if is_known else mse - low) <= max(findings.se, _NEGLIGIBLE * mse):
        return []
    remedies = [f"revisit {REVISITS} sites (replicate=)"]
    if not (is_known or FAMILIES[context.family].has_own_variance):
        remedies.append("give the measurement variance (nugget=)")
    of_map = "read the map's error" if findings.map else "ask for a map's error (predict_at=)"
    rough = "roughly " * _is_rough(findings.sensitivity)
    return [
        "The assumption about what a new survey draws afresh decides this estimate more than "
        f"its standard error does (from {number(low, 3)} to {rough}{number(high, 3)} for "
        f"{findings.name}): {', '.join(remedies)}, or {of_map}, which needs no such assumption."
    ]


def _is_rough(sensitivity: Sensitivity) -> bool:
    is_reached = sensitivity.shared_fraction and sensitivity.field_error
    return bool(is_reached and not sensitivity.reaches_other_noise)


def ranking_notes(ranked: list[Findings]) -> list[str]:
    """Which model is best along the range: first the nugget is redrawn, and then the field."""
    if len(ranked) < 2 or ranked[0].mse_range is None:
        return []
    models, first = {found.name: found.sensitivity for found in ranked}, ranked[0].sensitivity
    is_own = FAMILIES[ranked[0].context.family].has_own_variance
    lines = {name: (model.base, model.nugget) for name, model in models.items()}
    what = "times the variance assumed" if is_own else "times the nugget"
    found = switch_points(lines, 0, first.most_scale or 1)
    switches = [(f"{value:.2f} {what}", before, after) for value, before, after in found]
    if first.field is not None:
        lines = {name: (model.at(1, 1), model.field or 0.0) for name, model in models.items()}
        rough = "roughly " * any(map(_is_rough, models.values()))
        for value, before, after in switch_points(lines, 0, 1):
            switches.append((f"the nugget and {rough}{value:.0%} of the field", before, after))
    if not switches:
        return [f"{ranked[0].name} stays the best whatever a new survey draws afresh."]
    later = "; ".join(f"{after} takes over from {amount}" for amount, _, after in switches)
    return [
        "The best model depends on how much a new survey draws afresh. With little fresh noise it "
        f"is {switches[0][1]}; {later}."
    ]
