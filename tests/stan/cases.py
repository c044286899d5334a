"""A tiny trial for each option: its preset, its options and its table."""

import numpy as np
import pandas as pd

import vestan
from tests.support import TINY, TINY_RANGES, model_of, scattered_values
from vestan.model.study import prepare

WIDER = TINY.assign(
    risk=["low", "low", "low", "high", "high", "low", "high"],
    monogamous=[1, 0, 1, 1, 1, 0, 0],
    age=[2.5, 2.5, 2.5, -1, -1, 0.3, 4],
    site=["a", "b", "c", "c", "b", "b", "a"],
    local=[0.1, 0.2, 0.3, 0.05, 0.05, 0.1, 0.4],
)
# With incarceration, four subjects leave no room for more that is constant within each.
CHANGING = WIDER.assign(risk=["low", "high", "low", "high", "low", "low", "high"])
ARMS = WIDER.assign(vaccine=["ALVAC"] * 3 + ["control"] * 2 + ["NYVAC", "ALVAC"])
CATEGORIES, TOP_CODED, MISSING = (TINY_RANGES[k] for k in ("categories", "top-coded", "missing"))
OWN_CUTS = {"frequency": (0.1, 0.5), "sharing": (0.25, 0.75)}
STRAINS = {"A": 0.1, "C": 0.15, "D": 0.05}
THREE = WIDER.assign(subtype=["", "", "A", "", "D", "U", ""])
UNTESTED = WIDER.assign(
    infected=[0, np.nan, 1, np.nan, 1, 1, np.nan], recall=[7, 30, 30, 7, 7, 90, 14]
)
TWO = UNTESTED.rename(columns={"contacts": "contacts_a", "subset": "subset_a"}).assign(
    contacts_b=[0, 4, 9, 3, 0, 17, 2], subset_b=[0, 1, 9, 0, 0, 2, 2]
)
TYPES = {"types": ["a", "b"], "untested_visits": True}
NO = np.nan
DIARIES = WIDER.assign(
    true_contacts=[15, NO, 9, 1, NO, NO, NO],
    true_subset=[2, NO, 8, 0, NO, NO, NO],
    second_contacts=[9, 41, NO, NO, 3, 80, NO],
    second_subset=[4, NO, NO, NO, 3, 22, NO],
)
# Twice the subjects, so that each marker has its own distribution given the others.
MARKED = pd.concat(
    [WIDER, WIDER.assign(subject=WIDER["subject"] + 4, vaccine=[1] * 6 + [0])], ignore_index=True
)
MARKED = MARKED.assign(
    age=MARKED["subject"].map({1: 2.5, 2: -1, 3: 0.3, 4: 4, 5: 1, 6: 0, 7: -2, 8: 3}),
    titre=MARKED["subject"].map(
        {1: "0.4", 2: "", 3: "1.1", 4: "1.9", 5: "<0.2", 6: "", 7: ">1", 8: ""}
    ),
    gene=MARKED["subject"].map({1: "x", 2: "", 3: "z", 4: "y", 5: "y", 6: "x", 7: "", 8: "y"}),
)
DOSES = WIDER.assign(contacts=1, dose=[0.5, 0, 40, 2.5, 0.01, 7, 3])
EVENTS = {"timing": "event"}
EVERYONE = {"protection": "both", "partner": "steady", "background": True, "immune": True}
CASES = {
    "strata": ("vax004", {"by": "risk"}, WIDER),
    "strata by subtype": ("vax003_subtype", {"by": "risk"}, CHANGING),
    "covariates": ("vax004", {"covariates": ["monogamous", "age", "site"]}, WIDER),
    "covariates, needles": ("vax003_subtype", {"covariates": ["age", "site"]}, WIDER),
    "formula": ("vax004", {"formula": "vaccine * age + vaccine:follow_up"}, WIDER),
    "formula by strain": (
        "vax003_subtype",
        {"formula": "vaccine * risk", "rate_formula": "age + follow_up", "background": True},
        CHANGING,
    ),
    "cloglog": ("vax004", {"link": "cloglog"}, TINY),
    "log": ("vax004", {"link": "log"}, TINY),
    "cloglog, needles": ("vax003", {"link": "cloglog"}, TINY),
    "independent": ("vax004", {"independent": True}, TINY),
    "prevalence column": ("vax004", {"prevalence": "local"}, WIDER),
    "one subtype's column": ("vax003_subtype", {"prevalence": {"E": "local", "B": 0.1}}, WIDER),
    "uncertain prevalence": ("vax004", {"prevalence": "12/200"}, TINY),
    "uncertain subtypes": ("vax003_subtype", {"prevalence": {"E": "9/40", "B": "3/40"}}, TINY),
    "report factor": ("vax004", {"report_factor": 0.6}, TINY),
    "report factor by arm": ("vax003_subtype", {"report_factor": {"vaccine": 0.5}}, TINY),
    "arms": ("vax004", {}, ARMS),
    "arms, exact": ("vax004", {"reports": "exact", "by": "risk"}, ARMS),
    "behaviour by arm": ("vax004", {"behaviour_by": "vaccine"}, TINY),
    "behaviour by group": ("vax003", {"behaviour_by": "risk"}, WIDER),
    "trend": ("vax003_subtype", {"waning": "trend"}, ARMS),
    "steps": ("vax004", {"waning": [200], "by": "risk"}, WIDER),
    "double infections": ("vax003_subtype", {"double_infections": True}, TINY),
    "double, exact": ("vax003_subtype", {"double_infections": True, "reports": "exact"}, TINY),
    "ranges": ("vax003_subtype", {"categories": "ranges"}, CATEGORIES),
    "own cuts": ("vax003", {"categories": "ranges", "category_cuts": OWN_CUTS}, CATEGORIES),
    "ranges, overdispersed": ("vax004", {"categories": "ranges"}, CATEGORIES),
    "ranges, no subset": ("vax004", {"categories": "ranges", "subset": False}, CATEGORIES),
    "top-coded": ("vax004", {"categories": "ranges"}, TOP_CODED),
    "top-coded, Poisson": ("vax003", {"categories": "ranges", "report_factor": 0.7}, TOP_CODED),
    "missing": ("vax004", {"missing_reports": True}, MISSING),
    "missing, Poisson": ("vax003_subtype", {"missing_reports": True}, MISSING),
    "strains, sexual": ("vax004", {"prevalence": STRAINS}, THREE),
    "five escapes": ("vax003", {"prevalence": STRAINS, "double_infections": True}, THREE),
    "mixture": ("vax004", {"rate": "mixture"}, TINY),
    "mixture by group": ("vax003", {"rate": "mixture"}, TINY),
    "gamma frailty": ("vax004", {"frailty": "gamma", "prevalence": 0.3}, TINY),
    "fixed frailty, exact": ("vax003_subtype", {"frailty": 2, "reports": "exact"}, TINY),
    "beta frailty": ("vax004", {"frailty": "beta", "by": "risk"}, WIDER),
    "immune": ("vax003", {"immune": True}, TINY),
    "all-or-none": ("vax004", {"protection": "all-or-none", "by": "risk"}, ARMS),
    "steady": (
        "vax003_subtype",
        {"partner": "steady", "prevalence": {"E": "9/40", "B": "3/40"}},
        TINY,
    ),
    "background": ("vax003_subtype", {"background": True, "waning": "trend"}, TINY),
    "people": ("vax004", EVERYONE, TINY),
    "people, exact": ("vax004", {**EVERYONE, "frailty": "gamma", "reports": "exact"}, ARMS),
    "people, ranges": ("vax004", {"protection": "both", "categories": "ranges"}, CATEGORIES),
    "recall": ("vax004", {"recall": "recall", "untested_visits": True}, UNTESTED),
    "recall, ranges": ("vax003", {"recall": 30, "categories": "ranges"}, CATEGORIES),
    "recall, missing": ("vax004", {"recall": 30, "missing_reports": True}, MISSING),
    "untested strains": ("vax003_subtype", {"untested_visits": True, "background": True}, UNTESTED),
    "types": ("vax004", {**TYPES, "ve_by_type": True, "partner": "steady=b"}, TWO),
    "types, one subset": (
        "vax004",
        {**TYPES, "behaviour_by": "vaccine"},
        TWO.drop(columns="subset_a"),
    ),
    "types and strains": ("vax003_subtype", {**TYPES, "background": True}, TWO),
    "untypeable between tests": (
        "vax004",
        {**TYPES, "prevalence": STRAINS, "partner": "steady=b"},
        TWO.assign(subtype=["", "", "U", "", "U", "D", ""]),
    ),
    "untypeable between tests, exact": (
        "vax004",
        {**TYPES, "prevalence": STRAINS, "reports": "exact", "background": True},
        TWO.assign(subtype=["", "", "U", "", "U", "D", ""]),
    ),
    "equation 6": ("vax003_subtype", {"as_published": True}, TINY),
    "types, exact": ("vax004", {**TYPES, "reports": "exact", "frailty": "gamma"}, TWO),
    "validation": ("vax004", {"validation": True, "bias_by_arm": True, "immune": True}, DIARIES),
    "second report": ("vax003", {"second_report": True, "recall": 90}, DIARIES),
    "three counts": ("vax004", {"validation": True, "second_report": True}, DIARIES),
    "rate covariates": ("vax004", {"rate_covariates": ["age", "site"]}, WIDER),
    "rate covariate, ranges": (
        "vax004",
        {"rate_covariates": ["age"], "categories": "ranges"},
        TOP_CODED.assign(age=WIDER["age"]),
    ),
    "rate covariate, Poisson ranges": (
        "vax003",
        {"rate_covariates": ["age"], "categories": "ranges"},
        CATEGORIES.assign(age=WIDER["age"]),
    ),
    "sites": ("vax004", {"formula": "age + (1 | site)"}, WIDER),
    "sites by arm": ("vax003_subtype", {"formula": "(1 + vaccine | site) + (1 | risk)"}, WIDER),
    "events": ("vax004", {**EVENTS, "background": True}, TINY),
    "events, exact": ("vax003_subtype", {**EVENTS, "reports": "exact", "frailty": "gamma"}, TINY),
    "events of types and strains": (
        "vax004",
        {**EVENTS, "types": ["a", "b"], "prevalence": STRAINS, "from_day": 160},
        TWO.assign(infected=TINY["infected"], subtype=["", "", "U", "", "A", "D", ""]),
    ),
    "from a day": ("vax004", {"from_day": 150, "waning": "trend", "immune": True}, TINY),
    "from a day, untested": ("vax003", {"from_day": 100, "untested_visits": True}, UNTESTED),
    "from a day, exact": ("vax004", {**EVENTS, "from_day": 200, "reports": "exact"}, TINY),
    "titre": ("vax004", {"formula": "age + vaccine:mi(titre)", "subset": False}, MARKED),
    "missing factor": (
        "vax004",
        {"formula": "mi(gene)", "reports": "exact", "frailty": "gamma"},
        MARKED,
    ),
    "two markers": (
        "vax003_subtype",
        {"formula": "mi(gene) + vaccine:mi(titre)", "reports": "exact", "background": True},
        MARKED,
    ),
    "doses": ("challenge", {"dose": "dose", "background": True, "formula": "age"}, DOSES),
    "doses, frailty": ("challenge", {"dose": "dose", "frailty": "gamma", "immune": True}, DOSES),
    "ar1": (
        "vax004",
        {"correlation": "ar1", "protection": "both", "untested_visits": True},
        UNTESTED,
    ),
}


def prepared(name):
    """The study, its table, and parameter values."""
    preset, options, table = CASES[name]
    model = model_of(preset, p0_range=(0, 1), **options)
    study = prepare(model, vestan.check(model, table))
    return study, table, scattered_values(study)
