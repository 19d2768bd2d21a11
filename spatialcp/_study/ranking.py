"""What a comparison is ranked by, and the errors of its differences."""

from spatialcp._checks import check_choice
from spatialcp._maps.error import MapEstimate, map_difference_error
from spatialcp._study.assessment import Assessment
from spatialcp._surveys.single import SurveyDesign


def check_rank_by(rank_by: str, schemes: list[str], why_no_map: str | None) -> None:
    if isinstance(rank_by, str) and rank_by == "map" and why_no_map and rank_by not in schemes:
        raise ValueError(
            f"rank_by='map', but there is no map: {why_no_map}. Give predict_at with the "
            "coordinates and the formula's columns, and a Matérn covariance."
        )
    check_choice("rank_by", rank_by, ["gencp", "map", *schemes])


def difference_errors(
    rank_by: str, assessments: list[Assessment], maps: list[MapEstimate], surveys: SurveyDesign
) -> dict[str, list[float]]:
    """By `rank_by` and, given a map, both for these sites and for that."""
    found = {}
    if rank_by == "gencp" or maps:
        best = min((each.estimate for each in assessments), key=lambda estimate: estimate.value)
        found["gencp"] = [
            0.0 if a.estimate is best else surveys.difference_error(a.estimate, best, a.target)
            for a in assessments
        ]
    if maps:
        best_map = min(maps, key=lambda estimate: estimate.value)
        found["map"] = [map_difference_error(each, best_map) for each in maps]
    if rank_by not in found:
        held_out = [each.held_out[rank_by] for each in assessments]
        leader = min(held_out, key=lambda held: surveys.scorer.score(held).mse)
        found[rank_by] = [surveys.scorer.difference_error(held, leader) for held in held_out]
    return found
