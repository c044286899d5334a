"""A prediction as its user gets it: a DataFrame with its draws, or a printed table."""

import dataclasses
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from vestan.display.table import Table, chance
from vestan.errors import InputError
from vestan.estimands.efficacy import can_show_harm
from vestan.estimands.first_contact import of_vaccines
from vestan.estimands.prediction import columns, curve
from vestan.estimands.prediction.groups import FEWEST
from vestan.estimands.prediction.predicting import FIXED, Predicted, heading
from vestan.estimands.prediction.schedule import opening
from vestan.model.spec.description import NO_VERDICT
from vestan.reporting import fits, words
from vestan.reporting.answers import on_standardised
from vestan.results.record import Record
from vestan.results.table import WIDTH
from vestan.trial.formats.raw import cell_text

_POINTS_SHOWN = 11  # of a curve


class Prediction(pd.DataFrame):
    """The table of `vestan.predict`. `attrs` holds its title and notes."""

    _metadata = ["_predicted"]  # noqa: RUF012  as pandas has it
    _predicted: Predicted | None = None

    @property
    def _constructor(self) -> type["Prediction"]:
        return Prediction

    def __repr__(self) -> str:
        """The whole table has its title and notes, which may not be true of a part of it."""
        own = pd.DataFrame(self).drop(columns=["simulated", "failed"], errors="ignore")
        if self._predicted is None or not (self.attrs and self._predicted.rows.equals(own)):
            return super().__repr__()
        notes = (textwrap.fill(note, WIDTH, subsequent_indent="  ") for note in self.attrs["notes"])
        return "\n".join([self.attrs["title"], "", super().__repr__(), "", *notes])

    def draws(self) -> pd.DataFrame:
        """A column for each of these rows, under its labels, and a row for each draw.

        The index is `.draw` of `Fit.draws()`. After ``predict(fit, by="sex")``, the draws of one
        efficacy are ``draws["male", "vaccine", "efficacy"]``.
        """
        predicted = predicted_of(self)
        keys = predicted.keys
        labels = pd.MultiIndex.from_frame(pd.DataFrame(self).reindex(columns=keys))
        rows = pd.MultiIndex.from_frame(predicted.rows[keys]).get_indexer(labels)
        if (rows < 0).any():
            raise InputError(f"draws() finds rows by {', '.join(keys)}. Leave those as they were.")
        found = pd.DataFrame(
            predicted.draws[rows].T, pd.Index(predicted.numbers, name=".draw"), labels
        )
        found.attrs.update(title=self.attrs.get("title"))
        return found

    def thresholds(self) -> pd.DataFrame:
        """Of a curve: the values at which efficacy reaches 50%, 70% and 90%, with 95% intervals."""
        predicted = predicted_of(self)
        if predicted.question.curve is None:
            raise InputError("Only a curve has thresholds. Give predict a column as its curve.")
        return thresholds(predicted).as_frame()


def predicted_of(prediction: Prediction) -> Predicted:
    if prediction._predicted is None:
        raise InputError("This table has lost its draws. Take them before joining it to another.")
    return prediction._predicted


def as_prediction(predicted: Predicted) -> Prediction:
    frame = table(predicted).as_frame()
    found = Prediction(frame)
    found.attrs, found._predicted = frame.attrs, predicted
    return found


def table(predicted: Predicted) -> Table:
    title = f"Standardised risk {exposure(predicted)}"
    return fits.table(title, predicted.rows, _notes(predicted), {"the fit": predicted.record})


def printed(predicted: Predicted) -> Table:
    """The labels come first. A curve has only its efficacies, at a few of its values."""
    whole, rows = table(predicted), predicted.rows
    if column := predicted.question.curve:
        values = predicted.question.at[column]
        some = values[:: (len(values) - 1) // (_POINTS_SHOWN - 1)]
        rows = rows[(rows["quantity"] == "efficacy") & rows[heading(column)].isin(some)]
        whole = dataclasses.replace(whole, title=f"Efficacy {exposure(predicted)}")
    labels = [name for name in predicted.keys if name not in FIXED]
    above = rows["above_zero"].where(rows["quantity"] != "risk").map(chance, "ignore")
    rows = rows.assign(**{name: rows[name].map(cell_text) for name in labels}, above_zero=above)
    return dataclasses.replace(whole, rows=rows[list(dict.fromkeys([*labels, *rows]))])


def printed_thresholds(predicted: Predicted) -> Table:
    """To follow the table, without the notes that it has."""
    own, said = thresholds(predicted), _notes(predicted)
    return dataclasses.replace(own, notes=tuple(n for n in own.notes if n not in " ".join(said)))


def long_draws(predicted: Predicted) -> pd.DataFrame:
    """A row for each of the table's and each draw."""
    keys = predicted.rows[predicted.keys]
    rows = keys.loc[keys.index.repeat(len(predicted.numbers))]
    numbers = np.tile(predicted.numbers, len(keys))
    rows = rows.assign(**{".draw": numbers, "value": predicted.draws.ravel()})
    return dataclasses.replace(table(predicted), rows=rows).as_frame()


def efficacies(predicted: Predicted) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """Each curve's rows, with the labels that tell it from the others."""
    rows, column = predicted.rows, heading(str(predicted.question.curve))
    rows = rows[rows["quantity"] == "efficacy"]
    keys = [key for key in predicted.keys if key != column and rows[key].nunique() > 1]
    if not keys:
        return [({}, rows)]
    return [(dict(zip(keys, k, strict=True)), own) for k, own in rows.groupby(keys, sort=False)]


def thresholds(predicted: Predicted) -> Table:
    column, record, rows = str(predicted.question.curve), predicted.record, []
    logged, name = curve.is_logarithmic(record.study, column), columns.shown(column)
    for labels, own in efficacies(predicted):
        values, band = own[heading(column)].to_numpy(), own[list(FIXED[2:5])].to_numpy().T
        rows += [
            labels | {"efficacy": target} | each._asdict()
            for target in curve.TARGETS
            for each in curve.reached(values, band, target, logged=logged)
        ]
    note = (
        "The value at which the posterior median of efficacy crosses each level. Its credible "
        "interval is the stretch in which the 95% band holds that level, and an infinite end lies "
        "outside the data."
    )
    title = f"The value of {name} at which efficacy {exposure(predicted)} reaches a level"
    notes = [note, *association(predicted), *_leaning(predicted)]
    return fits.table(title, pd.DataFrame(rows), notes, {"the fit": record})


def exposure(predicted: Predicted) -> str:
    asked, model = predicted.question, predicted.record.model
    if asked.day is not None:
        first = opening(predicted.record.study, predicted.cohort)
        return f"from day {first:g} to day {asked.day:g}" if first else f"by day {asked.day:g}"
    if (asked.contacts or 1) == 1:
        return words.per_contact(model)
    return f"after {asked.contacts:,} {words.exposure(model)}s"


def association(predicted: Predicted) -> list[str]:
    study, asked = predicted.record.study, predicted.question
    own = [name for name in columns.of_vaccinees(study) if name in (*asked.by, *asked.at)]
    if not own:
        return []
    return [
        f"Efficacy by {words.joined(own)} is an association. It is causal only if nothing "
        "unmeasured drives both that and the risk."
    ]


def _leaning(predicted: Predicted) -> list[str]:
    return [] if can_show_harm(predicted.record.model) else [NO_VERDICT]


def _notes(predicted: Predicted) -> list[str]:
    record, cohort, model = predicted.record, predicted.cohort, predicted.record.model
    count = len(np.unique(cohort.person[cohort.rows.counted > 0]))
    who = f"the trial's {count:,} {model.traits.subjects}"
    if cohort.source:
        who = f"{count:,} {model.traits.subjects} of {cohort.source.replace('The ', 'the ')}"
    note = f"{words.INTERVALS} Risks are means over {who}{' at risk' if model.from_day else ''}"
    if record.study.levels.arms:
        note += (
            ", had all been in that arm. Efficacy is 1 - the ratio of risks, and the difference is "
            "the control's less the vaccine's"
        )
    found = [f"{note}.", *cohort.notes]
    found += _on_contacts(predicted) if predicted.question.day is None else _on_days(predicted)
    if predicted.too_small:
        found.append(
            f"Groups of fewer than {FEWEST} {model.traits.subjects} are left out, of which there "
            f"are {predicted.too_small:,}."
        )
    if "outside" in predicted.rows:
        found.append(
            "Outside names what lies beyond the trial's data, where the model is untested."
        )
    return found + association(predicted)


def _on_contacts(predicted: Predicted) -> list[str]:
    model, found = predicted.record.model, []
    if model.subset and not model.traits.only_subset_infects:
        found.append(f"No contact is {model.traits.subset}.")
    if model.dose and model.dose not in predicted.question.at:
        found.append(
            f"Each challenge is at the animal's first dose, unless --at sets {model.dose}."
        )
    if _has_earlier_ve_risk(predicted.record):
        found.append(
            "This fit is of an earlier version, whose ve_risk is at reference values of the "
            "covariates, and not standardised as here."
        )
    if model.strains:
        found.append("For any strain, an infectious partner has each by its prevalence.")
    return ([" ".join(found)] if found else []) + _leaning(predicted)


def _has_earlier_ve_risk(record: Record) -> bool:
    if not record.model.as_published or record.study.regression.markers:
        return False
    first = {name: each.flat[0] for name, each in record.sample.draws.items()}
    now = of_vaccines(record.study, first)
    return not all(np.isclose(now[name], first.get(name, now[name])) for name in now)


def _on_days(predicted: Predicted) -> list[str]:
    study, found = predicted.record.study, []
    if not study.has_rates:
        found.append(f"Everyone's {study.model.traits.reported} stay as reported.")
    own = {*columns.of_behaviour(study)} - {*columns.of_vaccinees(study)}
    if moved := [columns.shown(name) for name in predicted.question.at if name in own]:
        found.append(f"Setting {words.joined(moved)} changes behaviour too, as the model has it.")
    if predicted.cohort.has_own is not None and study.has_rates:
        found.append("They behave as the model says that the trial's controls would.")
    if study.model.strains:
        found.append("A strain's risk is that of being infected by it first.")
    if study.levels.arms:
        found.append(on_standardised(predicted.record))
    return [" ".join(found)] if found else []
