"""From a file or a DataFrame, in a study's own terms, to a table of text in the standard form."""

import dataclasses
from pathlib import Path

import pandas as pd

from vestan.errors import InputError
from vestan.machine import user_path
from vestan.trial import timing
from vestan.trial.challenges import animals, doses, groups
from vestan.trial.columns import DOSE, Needs, types_among
from vestan.trial.formats import files
from vestan.trial.formats.raw import from_frame
from vestan.trial.meanings import assays
from vestan.trial.options import ReadOptions
from vestan.trial.reading import (
    absent,
    codes,
    decoding,
    dropping,
    layouts,
    naming,
    numerals,
    selection,
    units,
    wide,
)
from vestan.trial.reading.work import Work
from vestan.trial.trial import Origin, Trial, without_doubts


def load_trial(
    source: str | Path | pd.DataFrame, needs: Needs | None, options: ReadOptions
) -> Trial:
    if options.total and needs and not needs.challenges:
        raise InputError(groups.ONLY_CHALLENGES)
    if isinstance(source, pd.DataFrame):
        name = "The table"
        raw = from_frame(source, name)
    else:
        known = {*naming.KNOWN, *map(codes.folded, options.columns.values())}
        name, raw = str(source), files.read(user_path(source), options, known)
    work = naming.tidied(raw, name, options)
    if needs and needs.dose:
        if not doses.are_apart(work.table, work.find(needs.dose) or ""):
            work.options = doses.moved(needs.dose, options)
        needs = dataclasses.replace(needs, dose=doses.column_for(needs.dose))
    try:
        _standardise(work, needs, raw.decimal)
        origin = Origin(
            work.options,
            tuple(work.notes),
            work.dropped,
            work.levels,
            work.warnings,
            dict(+work.dropped_subjects),
            is_adam=timing.is_adam(work.table, work.own_names),
            cut_short=timing.cut_short(work.table),
            unread_limits=frozenset(work.unread_limits),
        )
        return without_doubts(Trial(work.table, name, needs, origin))
    except InputError as error:
        if not work.hints:
            raise
        raise InputError("\n".join([str(error), *work.hints])) from None


def _standardise(work: Work, needs: Needs | None, decimal: str | None) -> None:
    stated = needs.types if needs else ()
    challenges = bool(work.options.total or (needs and needs.challenges))
    work.types = stated or naming.types_in(wide.without_numbers(work), work.options)
    work.markers = (*needs.markers, *needs.marker_labels) if needs else ()
    assays.restore_limits(work)
    absent.repeat_for_subjects(work)
    selection.keep_rows(work, challenges=challenges)
    varying = wide.lengthen(work)
    naming.name_columns(work)
    absent.add_constants(work)
    naming.require_reports(work)
    work.types = work.types or types_among(work.table)  # beside their total, for a later model
    selection.hint_at_repeats(work)
    decoding.decode(work)
    dose = codes.find_column(work.table, needs.dose or "") if needs else None
    work.table, notes = numerals.rewrite(
        work.table, work.options.decimal, decimal, work.kind, dose if needs else DOSE
    )
    work.notes += notes
    units.to_days(work)
    if varying:
        wide.settle_visits(work, [now for now, own in work.own_names.items() if own in varying])
    if work.options.total:
        groups.expand(work, dose)
    else:
        groups.refuse_unnamed_total(work, needs)
    if challenges:
        animals.lengthen(work, dose)
    elif "challenges" in work.table:
        work.hints.append(animals.ADVICE)
    absent.one_row_each(work)
    absent.repeat_markers(work)
    layouts.arrange_visits(work)
    if not challenges:
        dropping.drop_unfollowed(work)
    if needs is None or "subset" in needs.columns:
        for contact_type in needs.each_type if needs else ("", *work.types):
            layouts.subset_from_share(work, contact_type)
