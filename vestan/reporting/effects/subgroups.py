"""The subgroups that a fit has of its own: its strata, and its interactions with factors."""

from matplotlib.axes import Axes

from vestan.analysis.subgroups import table as tabled
from vestan.display import panels, subgroup_forest
from vestan.display.counts import CountedTable
from vestan.display.table import Table, failures_of
from vestan.errors import InputError
from vestan.estimands import efficacy
from vestan.estimands.subgroups import everyone, own_subgroups
from vestan.reporting import fits as chosen
from vestan.reporting.fits import Fits, Records
from vestan.results.record import Record


def has_subgroups(record: Record) -> bool:
    """Standardising needs vestan's own model, so an edited program has none."""
    compares = record.sample.program is None and efficacy.leading(record)
    return bool(compares and own_subgroups(record.study))


def subgroups_table(records: Records) -> Table:
    """Of fits that each `has_subgroups`."""
    parts, notes = {}, []
    for name, record in records.items():
        own = [everyone(record.study), *own_subgroups(record.study)]
        blocks = [tabled.Block(record, subgroup) for subgroup in own]
        parts[name] = tabled.rows_of(blocks)
        notes += tabled.notes_on(blocks, parts[name])
        for subgroup in own:
            if subgroup.subjects.sum() > own[0].subjects.sum():
                notes.append(f"A subject whose {subgroup.name} changes counts in each level.")
    rows, warnings = (
        tabled.keys_first(chosen.stacked(parts, "fit")),
        (chosen.simulated(records), failures_of(records)),
    )
    return CountedTable(tabled.TITLE, rows, tuple(dict.fromkeys(notes)), *warnings)


def subgroups(fits: Fits, axes: panels.Given = None) -> Axes:
    """A forest plot of the efficacy in each stratum, and in each level of an interaction.

    Parameters
    ----------
    fits
        A fit or its folder, a list of them, or a dictionary that names them.
    axes
        Matplotlib axes. By default a new figure is made.

    Returns
    -------
    Axes
        `vestan.figures.numbers` gives what they show.
    """
    records = {name: each for name, each in chosen.named(fits).items() if has_subgroups(each)}
    if not records:
        raise InputError(
            "No efficacy of these fits differs between the levels of a factor. Refit with --by, or "
            "a term such as vaccine * sex, or use vestan subgroups."
        )
    return subgroup_forest.plot(subgroups_table(records), axes)
