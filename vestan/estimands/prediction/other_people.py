"""Reading the file of --over: another trial in the same layout, or a list of people."""

import dataclasses
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from vestan.errors import InputError
from vestan.estimands.prediction import columns
from vestan.estimands.prediction.cohort import NEW_SITES, NODE_WEIGHTS, Cohort, allowing_new_sites
from vestan.estimands.prediction.columns import Setting
from vestan.estimands.standardising import at_entry
from vestan.machine import user_path
from vestan.model.components.reports import Counts
from vestan.model.regression.expressions import TIME
from vestan.model.regression.formula import VACCINE
from vestan.model.regression.levels import DAYS_PER_YEAR, at_days
from vestan.model.regression.predictors import predictors_of
from vestan.model.spec.needs import needs_of
from vestan.model.study import Study, prepare
from vestan.trial.challenges import doses
from vestan.trial.checking import cells as rules
from vestan.trial.columns import ARM, CONTROL, of_type, side_of
from vestan.trial.formats import files
from vestan.trial.formats.raw import from_frame
from vestan.trial.meanings import assays
from vestan.trial.meanings.coded import Codebook
from vestan.trial.options import ReadOptions
from vestan.trial.problems import Problems
from vestan.trial.reading import codes, decoding, naming, numerals, units
from vestan.trial.reading.steps import load_trial
from vestan.trial.reading.work import Work
from vestan.trial.trial import Trial, dropped_rows, origin_of

Source: TypeAlias = Trial | pd.DataFrame | str | Path


def read(
    study: Study, source: Source, setting: Setting, how: ReadOptions, *, by_day: bool
) -> Cohort:
    """The file needs no column that is in `setting`. `how` says how it is stored."""
    stated = {name: value for name in ("sheet", "encoding") if (value := getattr(how, name))}
    fitted = dataclasses.replace(origin_of(study.trial).options, **stated)
    with suppress(InputError):  # whatever matters of a list is refused below, in its own terms
        return _as_trial(study, source, fitted)
    wanted = [c for c in columns.needed(study, by_day=by_day) if c not in (TIME, *setting)]
    if by_day and not study.has_rates:
        wanted += ["days", *columns.of_counts(study)]
    work = _decoded(source.table if isinstance(source, Trial) else source, wanted, fitted, how)
    lent = {name: setting[name] for name in study.regression.vaccinee_columns if name in setting}
    return _as_list(study, work, _typed(study, work, wanted).assign(**lent))


def _as_trial(study: Study, source: Source, options: ReadOptions) -> Cohort:
    model = study.model
    trial = source if isinstance(source, Trial) else load_trial(source, needs_of(model), options)
    other = prepare(model, trial, study.regression)
    if {*other.arm} != {*study.arm} or min(other.stratum.min(), other.group.min()) < 0:
        raise InputError("It has other arms, strata or groups.")
    name = Path(trial.source).name
    note = " ".join([f"{name} was read as the trial was.", *dropped_rows(other.trial)])
    return dataclasses.replace(Cohort.of_trial(other), source=name, notes=(note,))


def _decoded(
    source: pd.DataFrame | str | Path, wanted: list[str], fitted: ReadOptions, how: ReadOptions
) -> Work:
    """A row of text for each person, with the trial's names and codes wherever they apply."""
    if isinstance(source, pd.DataFrame):
        name, raw = "The table", from_frame(source, "The table")
    else:
        known = {*naming.KNOWN, *map(codes.folded, [*wanted, *fitted.columns.values()])}
        name, raw = str(source), files.read(user_path(source), how, known)
    work = naming.tidied(raw, name, how)
    if work.table.empty:
        raise InputError(f"{name} has no rows below its header.")
    used = {*wanted, "subject", "interval", VACCINE}
    present = {k: own for k, own in fitted.columns.items() if k in used and work.find(own)}
    work.options = ReadOptions(columns=present)
    naming.name_columns(work)
    for column, value in fitted.constants.items():
        if codes.find_column(wanted, column) and not work.find(column):
            work.put(column, value)
    recode = {}
    for column, changes in fitted.recode.items():
        if found := work.find(column):
            book = Codebook.of(work, found)
            recode[found] = {old: new for old, new in changes.items() if book.matching(old)}
    work.options = dataclasses.replace(
        work.options,
        recode=recode,
        missing=fitted.missing,
        control=fitted.control,
        time_unit=fitted.time_unit,
    )
    decoding.decode(work)
    work.table = numerals.rewrite(work.table, None, raw.decimal, work.kind)[0]
    if "days" in wanted:
        units.to_days(work)
    if "subject" in work.table:
        visit = rules.as_numbers(work.column("interval")) if "interval" in work.table else None
        rows = work.table if visit is None else work.table.iloc[np.argsort(visit, kind="stable")]
        work.table = rows[~rows["subject"].duplicated() | (rows["subject"] == "")]
    return work


def _typed(study: Study, work: Work, wanted: list[str]) -> pd.DataFrame:
    """The wanted columns, as the trial's table has them. Only a site and a titre may be absent."""
    problems, found = work.problems(), dict[str, pd.Series]()
    sites = [each.column for each in study.regression.sites]
    marked = [each.column for each in study.regression.markers]
    of_vaccinees, lent = columns.of_vaccinees(study), study.regression.vaccinee_columns
    optional = {*sites, *of_vaccinees}
    if any(work.find(name) for name in wanted if name in lent):  # they are borrowed all together
        optional -= {*lent}
    arm = work.column(VACCINE) if VACCINE in work.table else pd.Series("", range(len(work.table)))
    for name in wanted:
        if (column := work.find(name)) is None and name not in optional:
            listed = codes.listing(list(work.own_names.values()), 40)
            problems.column(name, f"is missing (the columns are {listed})")
            continue
        if problems.unusable(name):
            continue
        cells = work.column(column) if column else pd.Series("", arm.index)
        absent = rules.is_missing(cells) | (arm.isin(["0", CONTROL]) & (name in of_vaccinees))
        if name not in (*sites, *marked, *of_vaccinees):
            problems.rows(absent, name, "must not be empty")
        cells = cells.mask(absent, "")
        if name in marked and not columns.levels(study, name):
            # A number may lie beyond an assay's limit, and be written as in "<10" or "1:40".
            cells = codes.recode(cells, assays.reciprocal)
            bare = cells.str.replace(f"^{numerals.LIMIT}", "", regex=True)
            sides = codes.recode(cells, assays.side).map({"<": -1, ">": 1})
            cells, found[side_of(name)] = bare, sides.where(bare != cells, 0).astype(float)
        found[name] = _values(study, name in sites, cells, name, problems)
    problems.raise_if_any()
    return pd.DataFrame(found, arm.index)


def _values(
    study: Study, is_site: bool, cells: pd.Series, name: str, problems: Problems
) -> pd.Series:
    given = cells != ""
    if name == study.model.dose:
        return doses.read(cells, name, problems) if given.all() else rules.as_numbers(cells)
    if name in columns.of_prevalence(study):
        return rules.prevalence(cells, name, problems)
    if known := columns.levels(study, name):
        values = cells.map(lambda cell: known.get(codes.folded(cell)))
        advice = f". For a new {name}, leave its cell empty or the column out" if is_site else ""
        problems.rows(given & values.isna(), name, f"has {columns.unseen_level(known)}{advice}")
        return values if columns.is_number(study, name) else values.astype(object)
    values = rules.as_numbers(cells.str.removesuffix("%"))
    problems.rows(given & ~np.isfinite(values), name, "must be a number")
    if name in ("days", *columns.of_counts(study)):
        is_low = values <= 0 if name == "days" else values < 0
        problems.rows(is_low, name, "must be above 0" if name == "days" else "cannot be negative")
    return values


def _as_list(study: Study, work: Work, typed: pd.DataFrame) -> Cohort:
    """They follow the trial's rows in one table, as controls, who may borrow from its vaccinees."""
    model, lent = study.model, study.regression.vaccinee_columns
    person, weight, new = np.arange(len(typed)), np.ones(len(typed)), list[str]()
    notes = _notes(study, typed)
    for column in (each.column for each in study.regression.sites if each.column in typed):
        if (is_new := typed[column].isna().to_numpy()).any():
            row = np.repeat(np.arange(len(typed)), np.where(is_new, len(NEW_SITES), 1))
            node, is_new = np.arange(len(row)) - np.searchsorted(row, row), is_new[row]
            typed, person, new = typed.iloc[row], person[row], [*new, column]
            typed = typed.assign(
                **{column: np.where(is_new, np.take(NEW_SITES, node), typed[column])}
            )
            weight = weight[row] * np.where(is_new, NODE_WEIGHTS[node], 1)
    # Any column that was not needed has a value that the model knows.
    entry, n = at_entry(study), len(typed)
    table = study.table.iloc[np.full(n, entry[0])].reset_index(drop=True)
    table = table.assign(
        subject=[f"(person {k} of the list)" for k in range(n)],
        days=np.median(study.days[entry]),
        vaccine=0,
        **({ARM: CONTROL} if ARM in table else {}),
        **{side_of(each.column): 0 for each in study.regression.markers},
    ).assign(**typed.reset_index(drop=True))
    table = at_days(model, table, DAYS_PER_YEAR * study.table[TIME].iloc[entry].median())
    regression = allowing_new_sites(study.regression, new)
    try:
        rows = predictors_of(model, regression, table.assign(subject=work.table.index[person]))
        states = [each.states(table.assign(vaccine=1)) for each in regression.markers]
    except InputError as error:
        raise InputError(f"{work.source}: {str(error).replace('one of subject', 'row')}") from None
    rows = dataclasses.replace(
        rows,
        table=pd.concat([study.table, table], ignore_index=True),
        row=len(study.table) + np.arange(n),
        subject=np.arange(n),
        markers=np.reshape(states, (-1, n, 3)).swapaxes(0, 1),
    )
    names = ([of_type(count, *each) for count in Counts._fields] for each in study.levels.types)
    counts = [Counts(*typed.reindex(columns=own, fill_value=0).to_numpy(float).T) for own in names]
    cells = work.table.iloc[person].reset_index(drop=True)
    cells = cells.assign(**typed.drop(columns=new).reset_index(drop=True))
    has_own = typed[lent].notna().all(axis=1).to_numpy()
    return Cohort(rows, cells, counts, weight, person, has_own, Path(work.source).name, notes)


def _notes(study: Study, typed: pd.DataFrame) -> tuple[str, ...]:
    found, sites = [], [each.column for each in study.regression.sites]
    for column, count in typed.isna().sum().items():
        lacking = f"{column} is not given for {count:,} of them"
        if count and column in sites:
            found.append(f"{lacking}, whose risk is averaged over the distribution of new sites.")
        elif count and column in study.regression.vaccinee_columns:
            found.append(f"{lacking}, who take the values of the trial's vaccinees.")
        elif count:
            found.append(f"{lacking}, for whom it has its fitted distribution.")
    return tuple(found)
