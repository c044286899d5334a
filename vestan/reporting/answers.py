"""Tables of what a trial reports beyond the parameters, and of how far it can be trusted."""

import numpy as np
import pandas as pd

from vestan.analysis import efficacy, incidence
from vestan.analysis import prior_sensitivity as of_priors
from vestan.analysis.predictive import arm_labels
from vestan.assumptions.verdicts import FALSE_ALARMS
from vestan.display.table import Table
from vestan.errors import InputError
from vestan.model.checks import is_number
from vestan.model.study import prepare
from vestan.reporting import fits, words
from vestan.reporting.fits import Records
from vestan.results.record import Record


def checked_margin(margin: float) -> float:
    if not (is_number(margin) and margin < 1):
        raise InputError(f"The margin is {margin!r}; it must be below 1, as in 0.3 for 30%.")
    return float(margin)


def above_margin(records: Records, margin: float) -> Table:
    parts = {
        title: pd.DataFrame(
            {
                "parameter": name,
                "margin": margin,
                "chance_above_zero": efficacy.chance_above(record, name, 0),
                "chance_above_margin": efficacy.chance_above(record, name, margin),
            }
            for name in efficacy.leading(record)
        )
        for title, record in records.items()
    }
    return fits.table("The chance that efficacy exceeds a margin", fits.stacked(parts), [], records)


def incidence_by_arm(records: Records) -> Table:
    rows = fits.stacked({title: _incidence_rows(record) for title, record in records.items()})
    notes = ["The chance of infection by that time."]
    if "day" in rows:
        notes += ["Kaplan-Meier dates an infection midway between two tests."]
    if "fitted" in rows:
        notes += ["Fitted is the model's, for that arm's own subjects, with its 95% interval."]
    return fits.table("Cumulative incidence", rows, [" ".join(notes)], records)


def _incidence_rows(record: Record) -> pd.DataFrame:
    study, rows = prepare(record.model, record.trial), []
    by_arm = incidence.follow_up(study).groupby("arm")
    for time in incidence.landmarks(study):
        for arm, own in by_arm:
            row = {words.time_unit(record.model): time, "arm": arm_labels(study)[arm]}
            row["at_risk"] = (own["time"] >= time).sum()
            estimate = float(incidence.kaplan_meier(own).evaluate(time))
            row["kaplan_meier"] = estimate if row["at_risk"] or estimate == 1 else np.nan
            if record.sample.program is None:
                row |= _ends("fitted", incidence.curves(record).at(time)[0][:, arm])
            rows.append(row)
    return pd.DataFrame(rows)


def has_standardised(record: Record) -> bool:
    return record.sample.program is None and bool(efficacy.leading(record))


def cumulative(records: Records, margin: float) -> Table:
    rows = fits.stacked({title: standardised(record, margin) for title, record in records.items()})
    note = (
        "The risks are of all subjects, behaving as they did, had they all been in that arm or all "
        "controls. Efficacy is 1 - their ratio, and the difference is the control's less the "
        f"vaccine's. The margin is {margin:g}. {words.INTERVALS}"
    )
    note += " \u221e means no benefit." * bool("nnv" in rows and np.isinf(rows["nnv_upper"]).any())
    return fits.table("Cumulative efficacy, standardised to the whole trial", rows, [note], records)


def standardised(record: Record, margin: float) -> pd.DataFrame:
    study, rows = prepare(record.model, record.trial), []
    for time in incidence.landmarks(study):
        control, *others = incidence.curves(record).at(time)[1].T
        for arm, risk in zip(study.levels.arms, others, strict=True):
            row = {words.time_unit(record.model): time} | ({"arm": arm[0]} if arm else {})
            prevented = 1 - risk / np.where(control > 0, control, np.nan)
            row |= _ends("efficacy", prevented)
            row["chance_above_margin"] = np.mean(prevented > margin) if control.all() else np.nan
            row |= (difference := _ends("risk_difference", control - risk))
            middle, lower, upper = (1 / d if d > 0 else np.inf for d in difference.values())
            if not record.model.traits.challenges:
                row |= {"nnv": middle, "nnv_lower": upper, "nnv_upper": lower}
            rows.append(row)
    return pd.DataFrame(rows)


def checks(records: Records) -> Table:
    parts = {title: pd.DataFrame(record.assumptions) for title, record in records.items()}
    note = (
        f"A true model has any in doubt in at most {FALSE_ALARMS:.0%} of trials, so each is "
        "judged at a stricter level. A check holds only if these data could have shown a large "
        "departure."
    )
    return fits.table("The model's assumptions", fits.stacked(parts), [note], records)


def prior_sensitivity(records: Records) -> Table:
    rows = fits.stacked({title: of_priors.power_scaled(r) for title, r in records.items()})
    rows["verdict"] = np.where(rows["sensitivity"] > of_priors.THRESHOLD, "leans on the priors", "")
    note = (
        "Medians with all priors raised to the power {weaker:g} and {stronger:g}, by reweighting "
        "the draws. A sensitivity above {threshold:g} is worth a refit with --prior. This cannot "
        "see the bounds of a uniform prior, such as p0's."
    ).format(threshold=of_priors.THRESHOLD, **of_priors.POWERS)
    return fits.table("Sensitivity to the priors", rows, [note], records)


def _ends(column: str, draws: np.ndarray) -> dict[str, float]:
    names = column, f"{column}_lower", f"{column}_upper"
    return dict(zip(names, np.quantile(draws, [0.5, 0.025, 0.975]), strict=True))
