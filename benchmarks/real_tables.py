"""The tables of real.py."""

import numpy as np
import pandas as pd
from common import write_table

RIVALS = {"kfold": "random CV", "spatial": "spatial CV", "knndm": "kNNDM"}
FLEXIBLE = ["forest", "boosting"]
KINDS = {
    "raw": "measurements",
    "root": "measurements",
    "counts": "counts",
    "presences": "presences",
}
IN_WORDS = {"20": "20 revisits", "40": "40 revisits", "all": "all revisited"}


def log_error(runs, column, truth="truth"):
    """Scoring 20 presences can give an error of 0, which counts as a hundredth of the truth."""
    return float(np.sqrt(np.mean(np.log((runs[column] / runs[truth]).clip(lower=0.01)) ** 2)))


def coverage(runs):
    return runs["truth"].between(runs["lower"], runs["upper"]).mean()


def regret(runs, column, keys):
    """How much more error the model chosen by `column` has than the best."""
    calls = runs.groupby(keys)
    excess = runs["truth"] / calls["truth"].transform("min") - 1
    return f"{excess[calls[column].idxmin()].mean():.0%}"


def beside_rivals(runs):
    ours, plain = log_error(runs, "mse"), log_error(runs, "plain", "plain_truth")
    row = {"default": ours, "plain": plain, "default / plain": ours / plain}
    row |= {label: log_error(runs, name) for name, label in RIVALS.items() if name in runs}
    return row | {"coverage": f"{coverage(runs):.0%}"}


def table(heading, groups, figures):
    return pd.DataFrame([{heading: name} | figures(runs) for name, runs in groups]).round(2)


def one_survey(runs):
    is_within = runs["truth"].between(runs["low"] / 1.25, runs["high"] * 1.25)
    is_covered = runs["truth"].between(runs["lower"], runs["upper"])
    is_bad = ~is_covered & ~(runs["mse"] / runs["truth"]).between(0.75, 1.25)
    said = f"{runs['is_said'][is_bad].sum():.0f} of {is_bad.sum()}"
    return beside_rivals(runs) | {
        "within mse_range": f"{is_within.mean():.0%}",
        "bad misses flagged": said,
    }


def one_map(runs):
    kriged = runs[runs["model"] == "kriging"]
    row = beside_rivals(runs) | {
        "default / kNNDM": log_error(runs, "mse") / log_error(runs, "knndm")
    }
    return row | {"kriged error / plain's": (kriged["truth"] / kriged["plain_truth"]).mean()}


def fits(runs):
    agrees = runs["foresight"].between(0.8, 1.25)
    return {
        "fits": len(runs),
        "with extras": f"{runs['has_extras'].astype(bool).mean():.0%}",
        "largest nugget / variance": runs["nugget"].max(),
        "rescaled": f"{(runs['rescaled'] != 1).mean():.0%}",
        "foresee their errors": f"{agrees.mean():.1%}",
        "others warned": f"{runs['warned'][~agrees].sum():.0f} of {(~agrees).sum()}",
    }


def revisits(runs):
    flexible, keys = runs[runs["model"].isin(FLEXIBLE)], ["series", "first", "scale"]
    columns = {"mse": "default", "rival": "scoring on them", "kfold": "random CV"}
    row = {label: log_error(flexible, name) for name, label in columns.items()}
    row["coverage"] = f"{coverage(runs):.0%}"
    return row | {"regret": regret(runs, "mse", keys), "CV's regret": regret(runs, "kfold", keys)}


def repeats(runs):
    ours, rival = (np.sqrt(np.mean((runs[k] / runs["truth"] - 1) ** 2)) for k in ("mse", "rival"))
    return {
        "RMSE": ours,
        "rival's RMSE": rival,
        "ratio": ours / rival,
        "coverage": f"{coverage(runs):.0%}",
    }


def by_design(runs, designs):
    for design in designs:
        own, name = runs[runs["design"] == design], IN_WORDS.get(design, design)
        yield from (
            (f"{name}, {kind}", part)
            for kind, part in own.groupby(own["scale"].map(KINDS), sort=False)
        )
        if design in ("20", "40"):
            yield f"{name}, all", own


def report(surveys, maps, is_for_manual):
    surveys = surveys.astype({"design": str})
    alone = surveys[surveys["design"] == "one survey"].drop(columns="rival")
    keys = ["series", "first", "scale", "model"]
    again = (
        surveys[surveys["design"] != "one survey"]
        .drop(columns="kfold")
        .merge(alone[[*keys, "kfold"]], on=keys)
    )

    def split(runs, *columns):
        return [("all", runs), *(pair for k in columns for pair in runs.groupby(k, sort=False))]

    hubbard = alone[(alone["source"] == "Hubbard Brook") & (alone["scale"] == "counts")]
    sums = hubbard.groupby(["series", "model"], sort=False)[["mse", "truth"]].sum()
    stiff = alone[(alone["source"] == "Hubbard Brook") & (alone["model"] == "linear")]
    print(f"Flagged, of least squares on Hubbard Brook: {stiff['is_said'].sum()} of {len(stiff)}")
    linear = {"networks": alone, "maps": maps}
    tables = {
        "real_one_survey": table("surveys", split(alone, "source", "scale", "model"), one_survey),
        "real_hubbard": (sums["mse"] / sums["truth"])
        .unstack()
        .round(2)
        .rename_axis("species")
        .reset_index(),
        "real_revisits": table("design", by_design(again, ["20", "40"]), revisits),
        "real_repeats": table("design", by_design(again, ["all", "long table"]), repeats),
        "real_maps": table("samples", split(maps, "source", "scale", "design"), one_map),
        "real_fits": table(
            "samples", ((k, v[v["model"] == "linear"]) for k, v in linear.items()), fits
        ),
    }
    for name, runs, columns, calls in (
        ("one survey", alone, ["mse", "kfold", "spatial"], keys[:3]),
        ("maps", maps, ["mse", *RIVALS], ["series", "design", "replicate"]),
    ):
        row = {"question": name} | {
            RIVALS.get(k, "default"): regret(runs, k, calls) for k in columns
        }
        tables["real_regret"] = pd.concat([tables.get("real_regret"), pd.DataFrame([row])])
    for name, frame in tables.items():
        write_table(name, frame) if is_for_manual else print(
            f"\n{name}\n{frame.to_string(index=False)}"
        )
