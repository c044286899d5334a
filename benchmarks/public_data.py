"""vestan on public studies, beside published values. docs/reference/validation.md lists the files.

Run `python -m benchmarks.public_data FOLDER`.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import vestan
from benchmarks.measuring import VESTAN, print_table, run
from vestan.analysis.comparators.cox import cox_estimates
from vestan.engines.general.sampling import pilot
from vestan.engines.general.target import open_target
from vestan.model.study import prepare
from vestan.progress import SILENT
from vestan.results.log_rank import log_rank
from vestan.results.table import rounded

# Each published fit of a control arm: its options, and the columns of its parameters.
CONTROL_ARMS = {
    "equal": ({}, {"p0": "equal_p0"}),
    "beta": ({"frailty": "beta"}, {"p0": "beta_p0", "p0_icc": "beta_p0_icc"}),
    "immune": ({"immune": True}, {"p0": "immune_p0", "immune": "immune"}),
}
HPV = vestan.Model.vax004(
    reports="exact", subset=False, prevalence=1, link="cloglog", p0_range=(0, 1), as_published=True
)
HPV_MAXIMA = {
    "equal risk": (HPV, {"p0": 0.02367, "ve": 0.676}, -497.622),
    "gamma frailty": (
        HPV.replace(frailty="gamma"),
        {"p0": 0.04946, "ve": 0.78, "frailty": 5.58},
        -480.104,
    ),
}
CONTACTS = vestan.Model.vax004(subset=False, outcome=False, as_published=True)
# The medians of a separate implementation.
MEDIANS = {
    "macaque_challenge.csv": (HPV.replace(link="logit"), {"p0": 0.339, "ve": 0.605}),
    "msm_contacts.csv": (CONTACTS, {"mu": -3.94, "sigma2": 2.68, "rho": 0.95, "phi": 0.79}),
    "condom_use.csv": (CONTACTS.replace(subset=True), {"alpha": 0.0371, "beta": 0.1025}),
}
# Each experiment's vaccine arm, and its published efficacy.
EFFICACIES = {
    "Vaccari2016_F1bc": ("ALVAC-SIV-gp120-alum", 0.44),
    "Ellenberger2006_F1": ("Vaccine", 0.64),
}
HVTN = vestan.Model.vax004(
    reports="exact", subset=False, prevalence=1, link="cloglog", timing="event"
)
# Each formula's maximum-likelihood estimates.
HVTN_MAXIMA = {
    "vaccine": {"ve": -0.25},
    "vaccine + age + bmi + risk + vaccine:mi(igg_v2)": {
        "or_vaccine:mi(igg_v2)": 0.60,
        "ve_risk": -0.31,
    },
}


class DoseStudy(NamedTuple):
    file: str
    rows: str  # a query
    control: str | None  # the `group` that is, if there are several
    options: dict[str, Any]
    maximum: dict[str, float]
    log_likelihood: float


GAMMA = {"frailty": "gamma"}
CLASSIC, VACCINES = "classic_dose_response.csv", "vaccine_dose_studies.csv"
# fmt: off
DOSE_STUDIES = {
    "Rotavirus": DoseStudy(
        CLASSIC, "study == 'rotavirus_ward1986'", None, GAMMA,
        {"dose_hazard": -np.log1p(-0.45125), "frailty": 3.7735}, -23.065),
    "Campylobacter": DoseStudy(
        CLASSIC, "study == 'campylobacter_black1988'", None, GAMMA,
        {"dose_hazard": -np.log1p(-0.012062), "frailty": 6.2792}, -37.239),
    "House finches": DoseStudy(
        "finch_mycoplasma.csv", "total > 0", "control", {},
        {"dose_hazard": 0.000838, "ve[primed_low]": 1 - 0.168, "ve[primed_high]": 1 - 0.071},
        -82.071),
    "Polio": DoseStudy(
        VACCINES, "study == 'polio_henry1966'", "B", GAMMA,
        {"dose_hazard": 0.0814, "frailty": 3.29, "ve[A]": 1 - 2.13, "ve[C]": 1 - 0.0869,
         "ve[D]": 1 - 0.000566}, -75.134),
    "Brucella, controls": DoseStudy(
        VACCINES, "study == 'brucella_bosseray' and group == 'control'", None, GAMMA,
        {"dose_hazard": 0.936 / 109.1, "frailty": 1 / 0.936}, -73.031),
    "Malaria": DoseStudy(
        VACCINES, "study == 'malaria_churcher'", "control", {"background": True},
        {"dose_hazard": 0.353, "ve": 1 - 0.498, "background": 0.0497}, -297.858),
}
# fmt: on


def likelihoods(folder: Path) -> Iterator[dict[str, object]]:
    animals = pd.read_csv(folder / "macaque_studies.csv").query("vaccine == 'Control'")
    published = pd.read_csv(folder / "macaque_studies_published.csv")
    for name, (options, columns) in CONTROL_ARMS.items():
        model, misses = vestan.Model.challenge(**options), []
        for _, fit in published.iterrows():
            values = {"ve": 0} | {parameter: fit[column] for parameter, column in columns.items()}
            own = animals[animals["study"] == fit["study"]].assign(vaccine=0)
            misses.append(abs(vestan.loglik(model, own, values) - fit[f"{name}_loglik"]))
        yield {"Likelihood": f"{len(misses)} macaque arms, {name}", "Miss": f"{max(misses):.1g}"}
    for name, (model, values, expected) in HPV_MAXIMA.items():
        miss = abs(vestan.loglik(model, folder / "hpv_partners.csv", values) - expected)
        yield {"Likelihood": f"HPV, {name}", "Miss": f"{miss:.1g}"}


def posteriors(folder: Path) -> Iterator[dict[str, object]]:
    cases = [(name, *case) for name, case in MEDIANS.items()]
    cases += [("hpv_partners.csv", *case[:2]) for case in HPV_MAXIMA.values()]
    for name, model, expected in cases:
        fit = vestan.fit(model, folder / name, seed=1, progress=False)
        found, doubts = fit.summary()["median"], fit.assumptions().query("verdict == 'in doubt'")
        yield {
            "File": name,
            "Medians (expected)": ", ".join(
                f"{k} {found[k]:.3g} ({v})" for k, v in expected.items()
            ),
            "Diagnostics": "met" if fit.passed else "MISSED",
            "In doubt": "; ".join(doubts["check"]),
        }


def efficacies(folder: Path) -> Iterator[dict[str, object]]:
    model = vestan.Model.challenge()
    for study, (arm, published) in EFFICACIES.items():
        where = {"study": study, "vaccine": ["Control", arm]}
        trial = vestan.read_trial(folder / "macaque_studies.csv", model=model, where=where)
        fit = vestan.fit(model, trial, seed=1, min_ess=10_000, progress=False)
        (p,) = log_rank(prepare(model, trial)).values()
        yield {
            "Study": study,
            "Published efficacy": f"{published:.0%}",
            "ve_risk": "{median:.2f} ({lower:.2f}, {upper:.2f})".format_map(
                fit.summary().loc["ve_risk"]
            ),
            "Log-rank p": f"{p:.3f}",
        }


def dose_studies(folder: Path) -> Iterator[dict[str, object]]:
    """The time and the memory are those of `vestan fit` and `vestan report` together."""
    for name, study in DOSE_STUDIES.items():
        groups = pd.read_csv(folder / study.file).query(study.rows)
        arm = groups["group"].replace(study.control, "control") if study.control else "none"
        model = vestan.Model.challenge(dose="dose", **study.options)
        with tempfile.TemporaryDirectory() as scratch:
            file, out = Path(scratch, "groups.csv"), Path(scratch, "fit")
            groups[["dose", "total", "infected"]].assign(vaccine=arm).to_csv(file, index=False)
            trial = vestan.read_trial(file, model=model, total="total")
            flags = ["--model", "challenge", "--dose", "dose", "--total", "total", "--seed", 1]
            for option, value in study.options.items():
                flags += [f"--{option}"] if value is True else [f"--{option}", value]
            costs = [
                run([*VESTAN, *words, "--quiet"])
                for words in (["fit", file, *flags, "--out", out], ["report", out])
            ]
            fit = vestan.load_fit(out)
        found = vestan.loglik(model, trial, study.maximum)
        yield {
            "Study": name,
            "Log likelihood (expected)": f"{found:.3f} ({study.log_likelihood})",
            "Controls' id50": _interval(fit, "id50[control]" if study.control else "id50"),
            "Diagnostics": "met" if fit.passed else "MISSED",
            "In doubt": "; ".join(fit.assumptions().query("verdict == 'in doubt'")["check"]),
            "Seconds": f"{sum(cost.seconds for cost in costs):.0f}",
            "CPU seconds": f"{sum(cost.cpu_seconds for cost in costs):.0f}",
            "GB": f"{max(cost.gigabytes for cost in costs):.2f}",
        }


def hvtn505(folder: Path) -> Iterator[dict[str, object]]:
    for formula, expected in HVTN_MAXIMA.items():
        model = HVTN.replace(formula=formula)
        fit = vestan.fit(model, folder / "hvtn505.csv", seed=1, progress=False)
        cox = cox_estimates(prepare(model, fit.trial))
        for name, value in expected.items():
            yield {
                "Formula": formula,
                "Parameter": name,
                "Expected": value,
                "Median (95% interval)": _interval(fit, name),
                "Cox": "{} ({}, {})".format(*rounded(*cox[name][:3])) if name in cox else "",
                "Diagnostics": "met" if fit.passed else "MISSED",
            }


def _interval(fit: vestan.Fit, name: str) -> str:
    return "{} ({}, {})".format(*rounded(*fit.summary().loc[name, ["median", "lower", "upper"]]))


def lag_correlations(folder: Path) -> Iterator[dict[str, object]]:
    """Spearman's, in the data and in a large simulation at each model's posterior mode."""

    def by_lag(table: pd.DataFrame) -> dict[str, str]:
        wide = table.pivot(index="subject", columns="interval", values="contacts")
        matrix = wide.iloc[:, :4].corr("spearman").to_numpy()
        return {f"Lag {lag}": f"{np.diagonal(matrix, lag).mean():.3f}" for lag in (1, 2, 3)}

    trial = vestan.read_trial(folder / "msm_contacts.csv", model=CONTACTS)
    yield {"Correlation": "observed", **by_lag(trial.table), "rho": "", "Log likelihood": ""}
    for correlation in ("exchangeable", "ar1"):
        model = CONTACTS.replace(correlation=correlation)
        with open_target(prepare(model, trial), SILENT) as target:
            (mode,) = target.layout.values(
                target.layout.constrain(pilot.approximate(target).mode[None])
            )
        table = vestan.simulate(model, subjects=40_000, parameters=mode, seed=1).table
        yield {
            "Correlation": correlation,
            **by_lag(table),
            "rho": f"{mode['rho']:.2f}",
            "Log likelihood": f"{vestan.loglik(model, trial, mode):.1f}",
        }


if __name__ == "__main__":
    for rows in (likelihoods, posteriors, efficacies, dose_studies, hvtn505, lag_correlations):
        print_table(rows(Path(sys.argv[1])))
