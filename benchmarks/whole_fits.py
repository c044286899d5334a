"""Time, memory and accuracy of `vestan fit`, on the reference trials and on small ones.

Run `python -m benchmarks.whole_fits [TABLE ...]` on a quiet Linux machine, after `vestan setup`.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import vestan
from benchmarks import measuring
from tests.support import POSTERIORS, RANGES, REFERENCE, misses, model_of


def reference_trials(_: Path) -> Iterator[dict[str, object]]:
    for case in (*POSTERIORS.values(), RANGES):
        flags = ["--as-published", *(["--categories", "ranges"] if case is RANGES else [])]
        cost, fit = measuring.fit(REFERENCE / case["data"], model_of(case["model"]), *flags)
        worst = misses(fit.summary(), case["posterior"]).max()
        yield {
            "Simulated trial": f"`{' '.join([case['data'], *flags])}`",
            "CPU-seconds": f"{cost.cpu_seconds:.0f}",
            "Peak GB": f"{cost.gigabytes:.2f}",
            "Least ESS": f"{measuring.least_ess(fit.summary()):.0f}",
            "Median off by (sd)": f"{worst['median']:.2f}",
            "Width off by": f"{worst['width']:.0%}",
            "ms per gradient": f"{1000 * measuring.gradient_seconds(fit):.1f}",
        }


def small_trials(file: Path) -> Iterator[dict[str, object]]:
    for model in map(model_of, ("vax004", "vax003", "vax003_subtype")):
        seconds = []
        for seed in range(1, 11):
            vestan.simulate(model, subjects=200, seed=seed).to_csv(file)
            seconds.append(measuring.fit(file, model)[0].cpu_seconds)
        yield {
            "Ten simulated trials of 200 subjects": f"`{model.preset}`",
            "Median CPU-seconds": f"{np.median(seconds):.0f}",
            "Range": f"{min(seconds):.0f} to {max(seconds):.0f}",
        }


def extreme_reports(file: Path) -> Iterator[dict[str, object]]:
    for model in map(model_of, ("vax004", "vax003_subtype")):
        seconds = np.empty((5, 2))
        for k, row in enumerate(seconds):
            table = vestan.simulate(model, subjects=600, seed=k + 1).table
            for extreme in (0, 1):
                table.to_csv(file, index=False)
                row[extreme] = measuring.fit(file, model)[0].cpu_seconds
                table.loc[100, ["contacts", "subset"]] = 50_000, 20_000
        print(seconds.round(1), file=sys.stderr)
        yield {
            "Five simulated trials of 600 subjects": f"`{model.preset}`",
            "Mean CPU-seconds": f"{seconds[:, 0].mean():.0f}",
            "With one report of 50,000": f"{seconds[:, 1].mean():.0f}",
            "Worst ratio": f"{(seconds[:, 1] / seconds[:, 0]).max():.1f}",
        }


def many_options(file: Path) -> Iterator[dict[str, object]]:
    flags = ["--types", "a,b", "--recall", 30, "--untested-visits", "--frailty", "gamma"]
    measuring.run(
        [*measuring.VESTAN, "simulate", *flags, "--seed", 1, "--out", file, "--overwrite"]
    )
    cost, fit = measuring.fit(file, model_of("vax004"), *flags)
    yield {
        "VAX004's size, simulated": f"`{' '.join(map(str, flags))}`",
        "Minutes": f"{cost.seconds / 60:.0f}",
        "CPU-seconds": f"{cost.cpu_seconds:,.0f}",
        "Peak GB": f"{cost.gigabytes:.2f}",
        "Least ESS": f"{measuring.least_ess(fit.summary()):.0f}",
    }


def analysis_plans(file: Path) -> Iterator[dict[str, object]]:
    """Each formula beside the plain fit of the same file."""
    plain, by_site = model_of("vax004"), "vaccine * sex + age + (1 | site)"
    titre = {"ve": 0.4, "or_vaccine:mi(titre)": 0.5}
    for name, formula, how in (
        ("50 sites", by_site, {"sites": 50}),
        (
            "A titre in 15% of vaccinees",
            "vaccine:mi(titre)",
            {"subcohort": 0.1, "parameters": titre},
        ),
        ("500 sites", by_site, {"sites": 500}),
    ):
        model = plain.replace(formula=formula.replace("sex", "factor(sex)"))
        table = vestan.simulate(model, seed=1, **how).table
        if "sex" in table:
            table["sex"] = table["sex"].map({"a": "female"}).fillna("male")
        table.to_csv(file, index=False)
        cost, fit = measuring.fit(file, plain, "--formula", formula)
        usual = measuring.fit(file, plain)[0].cpu_seconds
        yield {
            "VAX004's size, simulated": name,
            "CPU-seconds": f"{cost.cpu_seconds:.0f}",
            "The plain fit's": f"{usual:.0f}",
            "Times as long": f"{cost.cpu_seconds / usual:.1f}",
            "Peak GB": f"{cost.gigabytes:.2f}",
            "Divergences": int(fit.to_arviz().sample_stats["diverging"].sum()),
        }


TABLES = {"reference": reference_trials, "small": small_trials}
TABLES |= {"extreme": extreme_reports, "options": many_options, "plans": analysis_plans}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or TABLES:
            measuring.print_table(TABLES[name](Path(scratch, f"{name}.csv")))
