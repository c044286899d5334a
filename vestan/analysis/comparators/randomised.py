"""The contrast as randomised, which needs no model, and whether behaviour differs by arm."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from vestan.analysis import predictive
from vestan.analysis.comparators.estimate import Estimate, Z
from vestan.assumptions import arms, catalogue
from vestan.assumptions.verdicts import FALSE_ALARMS, IN_DOUBT
from vestan.estimands import incidence
from vestan.model.spec.parameters import kind_of
from vestan.model.study import Study
from vestan.results.record import Record


def infections(study: Study) -> pd.DataFrame:
    """By the arm's name, the control first: its `subjects`, and how many were `infected`.

    With --from-day, they are those who were at risk after that day.
    """
    subjects, names = incidence.follow_up(study), dict(enumerate(predictive.arm_labels(study)))
    subjects["subjects"] = (subjects["time"] > 0) | (not study.model.from_day)
    return subjects.groupby("arm")[["subjects", "infected"]].sum().rename(index=names)


def contrasts(study: Study) -> pd.DataFrame:
    """Each arm's Kaplan-Meier risk against the control's, at each landmark.

    The 95% confidence intervals combine those of the two risks (Newcombe 1998; Donner and Zou
    2012). So they exist when an arm has no infection, and they agree on whether there is an effect.
    """
    subjects, rows = incidence.follow_up(study), []
    for day in incidence.landmarks(study):
        control = _risk(subjects[subjects["arm"] == 0], day)
        for number, arm in enumerate(predictive.arm_labels(study)[1:], 1):
            risk = _risk(subjects[subjects["arm"] == number], day)
            row = {"day": day, "arm": arm, "risk": risk.estimate, "control_risk": control.estimate}
            for name, ends in (
                ("efficacy", _efficacy(risk, control)),
                ("risk_difference", _difference(control, risk)),
            ):
                row |= dict(zip((name, f"{name}_lower", f"{name}_upper"), ends, strict=False))
            rows.append(row)
    return pd.DataFrame(rows)


def _risk(subjects: pd.DataFrame, day: float) -> Estimate:
    """With Wilson's interval, for the number of subjects that gives Greenwood's variance."""
    counted = subjects["infected"] & ~subjects["early"] & (subjects["time"] <= day)
    days, events = np.unique(subjects["time"][counted], return_counts=True)
    at_risk, followed = incidence.at_risk(subjects, days), incidence.at_risk(subjects, day)
    risk = 1 - np.prod(1 - events / at_risk)
    if risk < 1 and not followed:
        return Estimate()
    size = followed + events.sum()
    if 0 < risk < 1:
        size = risk / (1 - risk) / np.sum(events / at_risk / (at_risk - events))
    middle = (size * risk + Z**2 / 2) / (size + Z**2)
    half = Z * np.sqrt(size * risk * (1 - risk) + Z**2 / 4) / (size + Z**2)
    return Estimate(risk, np.clip(middle - half, 0, risk), np.clip(middle + half, risk, 1))


def _difference(a: Estimate, b: Estimate) -> Estimate:
    middle = a.estimate - b.estimate
    below = np.hypot(a.estimate - a.lower, b.upper - b.estimate)
    above = np.hypot(a.upper - a.estimate, b.estimate - b.lower)
    return Estimate(middle, middle - below, middle + above)


def _efficacy(risk: Estimate, control: Estimate) -> Estimate:
    if not control.estimate > 0:
        return Estimate()
    most, least = 1 / _least_ratio(control, risk), _least_ratio(risk, control)
    return Estimate(1 - risk.estimate / control.estimate, 1 - most, 1 - least)


def _least_ratio(a: Estimate, b: Estimate) -> float:
    """The r at which the lower limit of a - r b is zero."""
    if a.estimate == 0:
        return 0.0
    product, of_a = a.estimate * b.estimate, a.lower * (2 * a.estimate - a.lower)
    return of_a / (product + np.sqrt(product**2 - of_a * b.upper * (2 * b.estimate - b.upper)))


def behaviour_differs(record: Record) -> bool:
    """Whether a check, the model's own ratios or the reports show that at the 5% level."""
    model = record.model
    if model.traits.challenges:
        return False
    checks = (catalogue.ARMS.name, catalogue.ARMS_BEYOND_RATE.name)
    if any(each.check in checks and each.verdict == IN_DOUBT for each in record.assumptions):
        return True
    kinds = ("rate_ratio", "share_ratio") if model.behaviour_by == "vaccine" else ()
    ratios = [
        name for name in record.sample.draws if kind_of(name) in (*kinds, "rate_ratio_vaccine")
    ]
    chances = [float(np.mean(record.sample.draws[name] > 1)) for name in ratios]
    tests = [special.ndtr(score.z) for score in arms.scores(record.study)]
    return _any_is_extreme(chances) or _any_is_extreme(tests)


def _any_is_extreme(tails: Sequence[float]) -> bool:
    """On either side, allowing for their number."""
    return any(2 * min(tail, 1 - tail) * len(tails) < FALSE_ALARMS for tail in tails)


def behaviour(study: Study) -> pd.DataFrame:
    """By the arm's name: the reported contacts a day, and the proportion of them in the subset."""
    reports = pd.DataFrame({**predictive.observed(study)._asdict(), "days": study.window})
    arm = pd.Series(np.take(predictive.arm_labels(study), study.arm))
    counted = reports.dropna(subset="contacts").groupby(arm, sort=False).sum()
    split = reports.dropna().groupby(arm, sort=False).sum()
    found = {
        "rate": counted["contacts"] / counted["days"],
        "share": split["subset"] / split["contacts"],
    }
    return pd.DataFrame(found).reindex(predictive.arm_labels(study))
