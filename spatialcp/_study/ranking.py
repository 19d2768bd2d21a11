"""How far each model is from the best, by the measure that `rank_by` names."""

import numpy as np

from spatialcp._checks import check_choice
from spatialcp._estimators.maps import MapEstimate, map_difference_error
from spatialcp._estimators.surveys import OneSurvey
from spatialcp._inputs.gather import Inputs
from spatialcp._study.assessment import Assessment
from spatialcp.cv._schemes import Fold
from spatialcp.cv._scoring import pooled


def check_rank_by(rank_by: str, schemes: list[str], why_no_map: str | None) -> None:
    if isinstance(rank_by, str) and rank_by == "map" and why_no_map and rank_by not in schemes:
        raise ValueError(
            f"rank_by='map', but there is no map: {why_no_map}. Give predict_at with the "
            "coordinates and the formula's columns, and a Matérn covariance."
        )
    check_choice("rank_by", rank_by, ["gencp", "map", *schemes])


def difference_errors(
    rank_by: str,
    assessments: list[Assessment],
    evidence: OneSurvey,
    maps: list[MapEstimate],
    inputs: Inputs,
    folds: dict[str, list[Fold]],
) -> list[float]:
    if rank_by == "gencp":
        best = min((each.estimate for each in assessments), key=lambda estimate: estimate.value)
        return [evidence.difference_error(each.estimate, best) for each in assessments]
    if rank_by == "map" and maps:
        best_map = min(maps, key=lambda estimate: estimate.value)
        return [map_difference_error(each, best_map) for each in maps]
    tests = [fold.test for fold in folds[rank_by]] if rank_by in folds else [inputs.test]
    rows = np.concatenate(tests)
    leader = min(assessments, key=lambda each: each.scores[rank_by].mse)
    given = inputs.weights_over(rows)
    weights = 1 if given is None else (given if given.ndim == 1 else given.diagonal())[rows]
    sizes = (
        np.array([len(test) for test in tests]) if len(tests) > 1 else np.ones(len(rows), dtype=int)
    )
    errors = []
    for each in assessments:
        mine, theirs = ((inputs.response[rows] - a.held_out[rank_by]) ** 2 for a in (each, leader))
        errors.append(
            pooled(np.add.reduceat(weights * (mine - theirs), sizes.cumsum() - sizes), sizes).se
        )
    return errors
