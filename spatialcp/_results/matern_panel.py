"""The table of a summary that gives the Matérn's parameters."""

from spatialcp._covariance.matern import parameters_of, record_of, reported
from spatialcp._reports.panels import Cell, Panel
from spatialcp._results.findings import Context


def matern_panels(context: Context) -> list[Panel]:
    """One, or none if the covariance is not a Matérn."""
    matern = context.matern
    if matern is None:
        return []
    record = record_of(matern)
    # These come first, and are shown even if there is no field.
    figures = dict.fromkeys(["sill", "range", "smoothness"], 0.0)
    figures |= reported(parameters_of(matern), {})
    values: dict[str, Cell] = {name: getattr(matern, name, figures[name]) for name in figures}
    errors: dict[str, Cell] = {name: record.errors.get(name, "fixed") for name in figures}
    if record.method and not matern.sill:
        values |= {"range": None, "smoothness": None}
        errors |= {"sill": None, "range": None, "smoothness": None}
    rows: list[list[Cell]] = [["value", *values.values()]]
    if record.covariance is not None:
        rows.append(["std err", *errors.values()])
    labels = _parameter_labels(context)
    header = ["Matérn", *(labels.get(name, name) for name in figures)]
    return [Panel(header, rows)]


def _parameter_labels(context: Context) -> dict[str, str]:
    """Of those that are not shown by their names."""
    labels = {"sill": "partial sill", "angle": "angle (°)", "shift": "survey shift"}
    labels |= {"broad_share": "broad share", "broad_range": "broad range"}
    if context.nuggets is not None:
        labels["nugget"] = "mean nugget"
    if context.sites:
        labels["third_range"] = f"range in {context.sites.third_label}"
        if context.sites.lonlat:
            labels["range"] = "range (km)"
            labels["broad_range"] = "broad range (km)"
    return labels
