"""The scenarios of the robustness study: how each trial is simulated, and how it is fitted."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vestan import Model
from vestan.model.components.transmission import by_strain
from vestan.model.simulation import simulation
from vestan.model.spec import published
from vestan.model.study import Study, prepare, prepare_to_sample

SEX = Model.vax004(prevalence=0.3, as_published=True)
NEEDLES = Model.vax003(prevalence=0.3, as_published=True)
USUAL = {"p0": 0.01, "ve": 0.5, "or_condom": 0.3, "phi": 1.66, "mu": -2, "sigma2": 1.5}
USUAL |= {"rho": 0.8, "alpha": 0.5, "beta": 0.5, "gamma": 0.6}
Edit = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True)
class Scenario:
    title: str
    options: Mapping[str, object] = field(default_factory=dict)  # of the true model
    values: Mapping[str, float] = field(default_factory=dict)
    as_usual: Edit | None = None  # what a user without the option would make of the data
    has_option: bool = True  # that is quick enough to fit
    paper: Model = SEX
    subjects: int = 500
    times: int = 1  # multiplies the number of replicates
    bursts: bool = False  # the noise of the reports is real, and they are exact

    @property
    def true_model(self) -> Model:
        return self.paper.replace(**self.options)

    @property
    def truth(self) -> dict[str, float]:
        usual = {"ve": 0.5} if self.paper.traits.only_subset_infects else USUAL
        values = simulation.resolve_values(self.true_model, {**usual, **self.values})
        if "p0" not in values:  # the types are equally frequent
            values["p0"] = np.mean([values[f"p0[{each}]"] for each in self.true_model.types])
        return values | {"ve": values.get("ve", values.get("protected"))}

    def studies(self, rng: np.random.Generator) -> dict[str, Study]:
        """One trial, as the paper's model and as the right option see it."""
        model = self.true_model
        cohort = published.COHORTS[model.preset]
        cohort = dataclasses.replace(cohort, subjects=self.subjects, vaccinated=0.5)
        if self.bursts:
            model, table = model.replace(reports="exact"), _with_bursts(self, cohort, rng)
        else:
            table = simulation.simulate_table(model, cohort, self.truth, rng)
        seen = {"paper": (self.paper, self.as_usual(table) if self.as_usual else table)}
        if self.has_option and model != self.paper:
            seen["right"] = (model, table)
        return {k: prepare_to_sample(m, simulation.as_trial(m, t)) for k, (m, t) in seen.items()}


def _with_bursts(
    case: Scenario, cohort: published.Cohort, rng: np.random.Generator
) -> pd.DataFrame:
    table = simulation.simulate_table(case.paper.replace(outcome=False), cohort, case.truth, rng)
    exact = case.paper.replace(reports="exact")
    study = prepare(exact, simulation.as_trial(exact, table.assign(infected=0)))
    escape = by_strain(study, case.truth)[0].log_escape(study.contacts, study.subset, study.days)
    table["infected"] = (rng.random(len(table)) > np.exp(escape)).astype(int)
    return table[table.groupby("subject")["infected"].cumsum() == table["infected"]]


def _pooled(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{k: table[f"{k}_a"] + table[f"{k}_b"] for k in ("contacts", "subset")})


def _with_contacts(table: pd.DataFrame, contacts: pd.Series) -> pd.DataFrame:
    """The subset keeps its share."""
    subset = contacts * table["subset"] / table["contacts"].clip(lower=1)
    return table.assign(contacts=contacts.round().astype(int), subset=subset.round().astype(int))


def _multiplied_up(table: pd.DataFrame) -> pd.DataFrame:
    return _with_contacts(table, table["contacts"] * table["days"] / 30)


def _heaped(table: pd.DataFrame) -> pd.DataFrame:
    n = table["contacts"]
    step = np.select([n < 8, n < 30, n < 75], [1, 5, 10], 50)
    return _with_contacts(table, (n / step).round() * step)


SCENARIOS = {
    "none": Scenario("None: the paper's model", times=8),
    "frailty": Scenario("Gamma frailty, variance 3", {"frailty": "gamma"}, {"frailty": 3}, times=4),
    "beta": Scenario(
        "Beta frailty, correlation 0.02", {"frailty": "beta"}, {"p0_icc": 0.02}, times=4
    ),
    "immune": Scenario("40% are immune", {"immune": True}, {"immune": 0.4}, times=4),
    "all-or-none": Scenario("All-or-none protection", {"protection": "all-or-none"}, times=4),
    "steady": Scenario("A steady partner", {"partner": "steady"}, times=4),
    "background": Scenario(
        "Unreported sources, 0.06 a year",
        {"background": True},
        {"p0": 0.004, "background": 0.06},
        times=4,
    ),
    "waning": Scenario(
        "Efficacy wanes from 0.75", {"waning": "trend"}, {"ve": 0.75, "or_waning": 1.6}
    ),
    "types": Scenario(
        "Two types, ninefold apart, pooled",
        {"types": ("a", "b")},
        {"p0[a]": 0.018, "p0[b]": 0.002, "mu": -2.7},
        _pooled,
        times=2,
    ),
    "window": Scenario(
        "A 30-day window, multiplied up", {"recall": 30}, {}, _multiplied_up, times=2
    ),
    "biased": Scenario(
        "Reports 0.7 of the truth; diaries for a tenth",
        {"validation": True},
        {"report_factor": 0.7},
        times=2,
    ),
    "heaping": Scenario("Heaped counts", as_usual=_heaped, times=2),
    "ar1": Scenario("AR(1) correlation", {"correlation": "ar1"}, has_option=False, times=2),
    "bursts": Scenario("Overdispersed true counts", bursts=True, times=2),
    "compensation": Scenario(
        "Vaccinees have 1.5 times the contacts",
        {"behaviour_by": "vaccine"},
        {"mu[vaccine]": USUAL["mu"] + np.log(1.5)},
    ),
    "categories": Scenario(
        "Needles: categories read as values",
        {"categories": "ranges"},
        paper=NEEDLES.replace(categories="values"),
        subjects=1000,
    ),
}
