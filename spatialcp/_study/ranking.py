"""How far each model is from the best, by the measure that `rank_by` names."""

from spatialcp._checks import check_choice
from spatialcp._maps.error import MapEstimate, map_difference_error
from spatialcp._study.assessment import Assessment
from spatialcp._surveys import SurveyDesign


def check_rank_by(rank_by: str, schemes: list[str], why_no_map: str | None) -> None:
    if isinstance(rank_by, str) and rank_by == "map" and why_no_map and rank_by not in schemes:
        raise ValueError(
            f"rank_by='map', but there is no map: {why_no_map}. Give predict_at with the "
            "coordinates and the formula's columns, and a Matérn covariance."
        )
    check_choice("rank_by", rank_by, ["gencp", "map", *schemes])


def paired_errors(
    rank_by: str, assessments: list[Assessment], maps: list[MapEstimate], surveys: SurveyDesign
) -> list[dict[str, float]]:
    """Each model's by `rank_by` and, given a map, both for these sites and for that."""
    measures = {rank_by, "gencp", "map"} if maps else {rank_by}
    errors = {name: difference_errors(name, assessments, maps, surveys) for name in measures}
    return [{name: errors[name][k] for name in sorted(errors)} for k in range(len(assessments))]


def difference_errors(
    rank_by: str, assessments: list[Assessment], maps: list[MapEstimate], surveys: SurveyDesign
) -> list[float]:
    if rank_by == "gencp":
        best = min((each.estimate for each in assessments), key=lambda estimate: estimate.value)
        return [surveys.difference_error(each.estimate, best, each.target) for each in assessments]
    if rank_by == "map" and maps:
        best_map = min(maps, key=lambda estimate: estimate.value)
        return [map_difference_error(each, best_map) for each in maps]
    held_out = [each.held_out[rank_by] for each in assessments]
    leader = min(held_out, key=lambda held: surveys.scorer.score(held).mse)
    return [surveys.scorer.difference_error(held, leader) for held in held_out]
