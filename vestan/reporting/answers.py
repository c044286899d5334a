"""Tables of what a trial reports beyond the parameters, and of how far it can be trusted."""

import numpy as np
import pandas as pd

from vestan.analysis.comparators import randomised
from vestan.analysis.predictive import arm_labels
from vestan.analysis.sensitivity import prior_sensitivity as of_priors
from vestan.assumptions.verdicts import FALSE_ALARMS
from vestan.display.table import Table
from vestan.errors import InputError
from vestan.estimands import efficacy, incidence
from vestan.model.spec.checks import is_number
from vestan.model.spec.description import NO_VERDICT
from vestan.reporting import fits, words
from vestan.reporting.fits import Records
from vestan.results.record import Record


def checked_margin(margin: float) -> float:
    if not (is_number(margin) and margin < 1):
        raise InputError(f"The margin is {margin!r}; it must be below 1, as in 0.3 for 30%.")
    return float(margin)


def has_verdict(record: Record) -> bool:
    return bool(efficacy.leading(record)) and efficacy.can_show_harm(record.model)


def has_randomised(record: Record) -> bool:
    """A challenge study has the log-rank test instead."""
    model = record.model
    return model.outcome and not model.traits.challenges and compares_arms(record)


def compares_arms(record: Record) -> bool:
    table = record.trial.table
    return "vaccine" in table and table["vaccine"].nunique() > 1


def has_incidence(record: Record) -> bool:
    """One challenge of each animal has no course in time, whatever its dose."""
    model, trial = record.model, record.trial
    return model.outcome and not (model.dose and len(trial) == trial.n_subjects)


def as_randomised(records: Records) -> Table:
    rows = fits.stacked({title: randomised_rows(record) for title, record in records.items()})
    analyses = dict.fromkeys(words.analysis(record.model) for record in records.values())
    late = {title: record for title, record in records.items() if record.model.from_day}
    note = (
        "" if late else "The effect of vaccinating, with any change in behaviour that it brings. "
    )
    note += (
        "It compares the arms' Kaplan-Meier risks, and uses no model. Efficacy is 1 - their ratio, "
        "and the difference is the control's less the vaccine's. The intervals are 95% confidence "
        "intervals."
    )
    notes = [note + _on_infinity(rows)]
    for title, record in late.items():
        notes.append(
            f"{title if len(records) > 1 else 'This'} is among those uninfected on day "
            f"{record.model.from_day:g}. If the vaccine acts before then, its arms may no longer "
            "be alike."
        )
    return fits.table(f"The contrast {words.joined(analyses)}", rows, notes, records)


def randomised_rows(record: Record) -> pd.DataFrame:
    rows = randomised.contrasts(record.study)
    needed = _needed_to_vaccinate(rows)  # per protocol, it would leave out the early infections
    return rows.assign(**dict.fromkeys(needed, np.nan) if record.model.from_day else needed)


def _needed_to_vaccinate(rows: pd.DataFrame) -> dict[str, pd.Series]:
    ends = {"": "", "_lower": "_upper", "_upper": "_lower"}
    return {
        f"nnv{end}": 1 / rows[f"risk_difference{other}"].clip(lower=0).abs()
        for end, other in ends.items()
    }


def _on_infinity(rows: pd.DataFrame) -> str:
    if "nnv" in rows and np.isinf(rows["nnv_upper"]).any():
        return " \u221e means that no infection is prevented."
    return ""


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
    models = [record.model for record in records.values()]
    if any(model.timing != "event" and not model.traits.challenges for model in models):
        notes += ["Kaplan-Meier dates an infection midway between two tests."]
    if any(model.from_day for model in models):
        notes += ["Per protocol it is among those uninfected when infections start to count."]
    if "challenge" in rows and rows["kaplan_meier"].isna().any():
        notes += ["Kaplan-Meier is left out where the arm's tests do not tell it."]
    if "fitted" in rows:
        notes += ["Fitted is the model's, for that arm's own subjects, with its 95% interval."]
    return fits.table("Cumulative incidence", rows, [" ".join(notes)], records)


def _incidence_rows(record: Record) -> pd.DataFrame:
    study, rows = record.study, []
    by_arm = incidence.follow_up(study).groupby("arm")
    for time in incidence.landmarks(study):
        for arm, own in by_arm:
            row = {words.time_unit(record.model): time, "arm": arm_labels(study)[arm]}
            row["at_risk"] = incidence.at_risk(own, time)
            estimate = float(incidence.kaplan_meier(own).evaluate(time))
            is_known = row["at_risk"] or estimate == 1
            if record.model.traits.challenges and incidence.undated(study, time)[own.index].any():
                is_known = False
            row["kaplan_meier"] = estimate if is_known else np.nan
            if record.sample.program is None:
                row |= _ends("fitted", incidence.curves(record).at(time)[0][:, arm])
            rows.append(row)
    return pd.DataFrame(rows)


def has_standardised(record: Record) -> bool:
    is_own = record.sample.program is None
    return is_own and bool(efficacy.leading(record)) and has_incidence(record)


def cumulative(records: Records, margin: float) -> Table:
    rows = fits.stacked({title: standardised(record, margin) for title, record in records.items()})
    held = words.held_fixed(next(iter(records.values())).model)
    note = (
        f"The model's risks for the whole trial, with {held}, had all been in that arm or all "
        "controls. Efficacy is 1 - their ratio, and the difference is the control's less the "
        f"vaccine's. {words.INTERVALS}"
    )
    if rows["chance_above_margin"].notna().any():
        note += f" The margin is {margin:g}."
    notes = [note + _on_infinity(rows)]
    for title, record in records.items():
        if caveat := on_standardised(record):
            notes.append(f"{title}: {caveat}" if len(records) > 1 else caveat)
    return fits.table("Cumulative efficacy with exposure held fixed", rows, notes, records)


def on_standardised(record: Record) -> str:
    """What a standardised contrast must not be taken for."""
    found = []
    if randomised.behaviour_differs(record):
        found.append("This is not the effect of vaccinating, as behaviour differs by arm.")
    elif not record.model.traits.challenges:
        found.append("This is the effect of vaccinating only if that changes no one's behaviour.")
    if not efficacy.can_show_harm(record.model):
        found.append(NO_VERDICT)
    return " ".join(found)


def standardised(record: Record, margin: float) -> pd.DataFrame:
    """A chance or a number needed to vaccinate that would mislead is not a number."""
    study, rows = record.study, []
    for time in incidence.landmarks(study):
        control, *others = incidence.curves(record).at(time)[1].T
        for arm, risk in zip(study.levels.arms, others, strict=True):
            row = {words.time_unit(record.model): time} | ({"arm": arm[0]} if arm else {})
            prevented = 1 - risk / np.where(control > 0, control, np.nan)
            row |= _ends("efficacy", prevented)
            has_chance = has_verdict(record) and not np.isnan(prevented).any()
            row["chance_above_margin"] = np.mean(prevented > margin) if has_chance else np.nan
            rows.append(row | _ends("risk_difference", control - risk))
    table = pd.DataFrame(rows)
    if record.model.traits.challenges:
        return table
    needed = _needed_to_vaccinate(table)
    if has_verdict(record) and not (record.model.from_day or randomised.behaviour_differs(record)):
        return table.assign(**needed)
    return table.assign(**dict.fromkeys(needed, np.nan))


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
        "the draws. A sensitivity above {threshold:g} is worth a refit with another prior. "
        "No power changes a uniform prior, so this cannot show how much one matters."
    ).format(threshold=of_priors.THRESHOLD, **of_priors.POWERS)
    return fits.table("Sensitivity to the priors", rows, [note], records)


def _ends(column: str, draws: np.ndarray) -> dict[str, float]:
    names = column, f"{column}_lower", f"{column}_upper"
    return dict(zip(names, np.quantile(draws, [0.5, 0.025, 0.975]), strict=True))
