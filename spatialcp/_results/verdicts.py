"""What a comparison's summary concludes. Each function takes the models, best first."""

from typing import NamedTuple

from scipy.special import stdtrit

from spatialcp._estimators.sensitivity import switch_points
from spatialcp._notices import counted
from spatialcp._results.error_table import fold_df
from spatialcp._results.findings import Context, Findings
from spatialcp._results.notes import assumption_notes, roughly
from spatialcp._results.nugget import rests_on_collapsed_nugget

_SCOPES = {"gencp": "For these sites, ", "map": "For the map, ", "split": "On the split, "}
_ROUNDING = 1e-12  # of an error; equal models differ by this much, with no standard error


class _Takeover(NamedTuple):
    amount: str  # of fresh noise
    before: str
    after: str


def critical_value(measure: str, context: Context, alpha: float) -> float:
    """How many standard errors make a difference real, rounded as the summary gives it."""
    return round(float(stdtrit(fold_df(measure, context), 1 - alpha / 2)), 2)


def verdict_notes(ranked: list[Findings], alpha: float) -> list[str]:
    leader = ranked[0]
    rank_by = leader.context.rank_by
    is_undecided = rests_on_collapsed_nugget(ranked)
    if len(ranked) == 1:
        notes = [f"{leader.name} is the only model."]
    else:
        notes = []
        for measure in dict.fromkeys([rank_by, *leader.diff_errors]):
            if measure == "gencp" and is_undecided:
                notes.append(_no_verdict(leader.context))
            else:
                notes.append(_verdict(ranked, measure, alpha))
    if rank_by == "gencp":
        if not is_undecided:
            notes += _takeover_notes(ranked)
        notes += assumption_notes(leader, whose=f"{leader.name}'s")
    if leader.map and not is_undecided:
        notes += _disagreement_notes(ranked)
    return notes


def _verdict(ranked: list[Findings], measure: str, alpha: float) -> str:
    best, *rivals = sorted(ranked, key=lambda found: found.error_by(measure))
    critical = critical_value(measure, best.context, alpha)
    least = best.error_by(measure)

    def is_close(rival: Findings) -> bool:
        margin = critical * rival.diff_errors[measure] + _ROUNDING * abs(least)
        return rival.error_by(measure) - least <= margin

    close = ", ".join(rival.name for rival in rivals if is_close(rival))
    scope = _SCOPES.get(measure, f"By {measure} CV, ") if best.map else ""
    if close:
        return (
            f"{scope}{best.name} ranks first but cannot be told apart from {close}: the "
            f"difference is within {critical:.2f} standard errors."
        )
    return (
        f"{scope}{best.name} ranks first, by more than {critical:.2f} standard errors of each "
        "difference."
    )


def _no_verdict(context: Context) -> str:
    if context.n_copies:
        cause = f"{counted(context.n_copies, 'duplicated row')} drove the fitted nugget to about 0"
        remedy = "Remove the copies and compare again, or give the measurement variance (nugget=)."
    else:
        cause = "the fitted nugget is zero"
        remedy = (
            "Remove any rows that were entered twice, or give the measurement variance (nugget=) "
            "or field duplicates (replicate=)."
        )
    return (
        f"There is no verdict for these sites: {cause}, so the models are in the order of their "
        f"training errors, which favours whichever follows the data most closely. {remedy}"
    )


def _takeover_notes(ranked: list[Findings]) -> list[str]:
    """Which model is best along `mse_range`: first the nugget is redrawn, and then the field."""
    if len(ranked) < 2 or ranked[0].mse_range is None:
        return []
    takeovers = _as_nugget_is_redrawn(ranked) + _as_field_is_redrawn(ranked)
    if not takeovers:
        return [f"{ranked[0].name} stays the best whatever a new survey draws afresh."]
    later = "; ".join(f"{each.after} takes over from {each.amount}" for each in takeovers)
    return [
        "The best model depends on how much a new survey draws afresh. With little fresh noise it "
        f"is {takeovers[0].before}; {later}."
    ]


def _as_nugget_is_redrawn(ranked: list[Findings]) -> list[_Takeover]:
    leader = ranked[0]
    lines = {found.name: (found.sensitivity.base, found.sensitivity.nugget) for found in ranked}
    unit = "the variance assumed" if leader.context.noise_source == "family" else "the nugget"
    largest = leader.sensitivity.largest_noise_scale or 1
    return [
        _Takeover(amount=f"{factor:.2f} times {unit}", before=before, after=after)
        for factor, before, after in switch_points(lines, 0, largest)
    ]


def _as_field_is_redrawn(ranked: list[Findings]) -> list[_Takeover]:
    if ranked[0].sensitivity.field is None:
        return []
    models = {found.name: found.sensitivity for found in ranked}
    lines = {
        name: (model.at(noise_scale=1, shared_fraction=1), model.field or 0.0)
        for name, model in models.items()
    }
    hedge = roughly(list(models.values()))
    takeovers = []
    for share, before, after in switch_points(lines, 0, 1):
        amount = f"the nugget and {hedge}{share:.0%} of the field"
        takeovers.append(_Takeover(amount=amount, before=before, after=after))
    return takeovers


def _disagreement_notes(ranked: list[Findings]) -> list[str]:
    for_sites = min(ranked, key=lambda found: found.error_by("gencp"))
    for_map = min(ranked, key=lambda found: found.error_by("map"))
    if for_sites is for_map:
        return []
    return [
        f"The best model for these sites ({for_sites.name}) is not the best for the map "
        f"({for_map.name}). Choose with rank_by='gencp' or rank_by='map'."
    ]
