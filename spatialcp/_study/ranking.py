"""What a comparison is ranked by, and the errors of its differences."""

from collections.abc import Sequence

from spatialcp._checks import check_choice
from spatialcp._maps.error import MapEstimate, map_difference_error
from spatialcp._scoring import Scorer
from spatialcp._study.assessment import Assessment
from spatialcp._surveys.single import SurveyDesign


def check_rank_by(rank_by: str, schemes: list[str], why_no_map: str | None) -> None:
    asks_for_map = isinstance(rank_by, str) and rank_by == "map" and "map" not in schemes
    if asks_for_map and why_no_map:
        raise ValueError(
            f"rank_by='map', but there is no map: {why_no_map}. Give predict_at with the "
            "coordinates and the formula's columns, and a Matérn covariance."
        )
    maps = [] if why_no_map else ["map"]
    check_choice("rank_by", rank_by, ["gencp", *maps, *schemes])


def difference_errors(
    rank_by: str, assessments: list[Assessment], maps: Sequence[MapEstimate], surveys: SurveyDesign
) -> dict[str, list[float]]:
    """Of each model from the best: by `rank_by` and, given a map, for these sites and for that."""
    errors = {}
    if rank_by == "gencp" or maps:
        errors["gencp"] = _at_sites(assessments, surveys)
    if maps:
        best = min(maps, key=lambda estimate: estimate.value)
        errors["map"] = [map_difference_error(estimate, best) for estimate in maps]
    if rank_by not in errors:
        errors[rank_by] = _by_cv(rank_by, assessments, surveys.scorer)
    return errors


def _at_sites(assessments: list[Assessment], surveys: SurveyDesign) -> list[float]:
    best = min(assessments, key=lambda each: each.estimate.value)
    return [
        0.0 if each is best else surveys.difference_error(each.estimate, best.estimate, each.target)
        for each in assessments
    ]


def _by_cv(scheme: str, assessments: list[Assessment], scorer: Scorer) -> list[float]:
    held_out = [assessment.held_out[scheme] for assessment in assessments]
    best = min(held_out, key=lambda held: scorer.score(held).mse)
    return [scorer.difference_error(held, best) for held in held_out]
