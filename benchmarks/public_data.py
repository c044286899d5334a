"""vestan on public studies, beside published values. docs/validation.md lists the files.

Run `python -m benchmarks.public_data FOLDER`.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import vestan
from benchmarks.measuring import print_table
from vestan.engines.general.sampling import pilot
from vestan.engines.general.target import open_target
from vestan.model.study import prepare
from vestan.progress import SILENT
from vestan.results.log_rank import log_rank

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
    for rows in (likelihoods, posteriors, efficacies, lag_correlations):
        print_table(rows(Path(sys.argv[1])))
