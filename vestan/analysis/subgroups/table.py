"""The table of subgroups, which `vestan subgroups` and the report share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from vestan.display import counts
from vestan.estimands import efficacy
from vestan.estimands.subgroups import (
    Comparison,
    Subgroup,
    comparisons,
    heterogeneity,
    risk_ratios,
)
from vestan.model.regression.formula import wanes
from vestan.results.record import Record

TITLE = "Efficacy by subgroup"
NOT_MEASURED = "not measured"
_IMBALANCE = 0.001  # a p-value that few trials reach in any of their baseline columns


class Block(NamedTuple):
    """A subgroup, with the fit that gives its efficacies."""

    record: Record
    subgroup: Subgroup
    is_shrunk: bool = False  # by a group term, after which no test of heterogeneity holds


def rows_of(blocks: Sequence[Block]) -> pd.DataFrame:
    """The blocks again for each strain, type, arm and period that has an efficacy of its own."""
    parts = [_rows(block, each) for each in comparisons(blocks[0].record.study) for block in blocks]
    return pd.concat(parts, ignore_index=True)


def keys_first(rows: pd.DataFrame) -> pd.DataFrame:
    """For stacked tables, of which only a later one may have such a column as `arm`."""
    labels = rows.select_dtypes(exclude="number").columns
    return rows[[*labels, *rows.columns.drop(labels)]].reset_index(drop=True)


def counted(record: Record, subgroup: Subgroup, comparison: Comparison) -> pd.DataFrame:
    """A row for each level and for the unknown, with what is compared and the counts by arm."""
    model, levels = record.model, record.study.levels
    keys = {
        "subtype": comparison.strain,
        "type": comparison.contact_type if model.ve_by_type else (),
        "arm": levels.arms[comparison.arm - 1] if len(levels.arms) > 1 else (),
        "days": comparison.period,
    }
    rows = pd.DataFrame({"level": [*subgroup.levels, NOT_MEASURED]})
    rows = rows.assign(**{key: index[0] for key, index in keys.items() if index})
    arms = {"control_": 0, "vaccine_": comparison.arm} if levels.arms else {"": 0}
    for prefix, arm in arms.items():
        subjects = pd.Series(subgroup.subjects[:, arm], dtype="Int64")
        infections = pd.Series(subgroup.infections[comparison.strain][:, arm], dtype="Int64")
        if not model.traits.challenges:  # of animals. Nobody can be known by a missing value.
            infections = infections.mask(np.r_[counts.withheld(subgroup.subjects[:-1, arm]), False])
        if subgroup.of_vaccinees and not arm:
            subjects[:] = infections[:] = pd.NA
        rows[f"{prefix}subjects"], rows[f"{prefix}infections"] = subjects, infections
    return rows


def can_be_shown(record: Record, subgroup: Subgroup) -> np.ndarray:
    """For each level. The estimate of a tiny one would tell whether its subjects were infected."""
    return subgroup.subjects[:-1].sum(axis=1) >= (
        1 if record.model.traits.challenges else counts.FEWEST
    )


def intervals(name: str, draws: np.ndarray, shown: np.ndarray) -> pd.DataFrame:
    """The median and the 95% interval of the rows of draws that are `shown`."""
    found = np.full((len(draws), 3), np.nan)
    found[shown] = np.quantile(draws[shown], [0.5, 0.025, 0.975], axis=1).T
    return pd.DataFrame(found, columns=[name, f"{name}_lower", f"{name}_upper"])


def _rows(block: Block, comparison: Comparison) -> pd.DataFrame:
    record, subgroup = block.record, block.subgroup
    ratios = risk_ratios(record, subgroup, comparison)
    arms = [comparison.arm] if subgroup.of_vaccinees else [0, comparison.arm]
    shown = subgroup.subjects[:-1, arms].all(axis=1) & can_be_shown(record, subgroup)
    shown &= np.isfinite(ratios).all(axis=1)
    first = shown.argmax()
    is_contrast, contrasts = shown & (np.arange(len(shown)) != first), ratios / ratios[first]
    found = intervals("efficacy", 1 - ratios, shown).join(
        intervals("ratio", contrasts, is_contrast)
    )
    found["chance_higher"] = np.where(is_contrast, (contrasts < 1).mean(axis=1), np.nan)
    found["heterogeneity_p"] = np.nan
    if shown.sum() > 2 and not block.is_shrunk:
        found.loc[first, "heterogeneity_p"] = heterogeneity(ratios[shown])
    rows = counted(record, subgroup, comparison).join(found)
    rows.insert(0, "subgroup", subgroup.name)
    return rows if subgroup.subjects[-1, arms].any() else rows[:-1]


def notes_on(blocks: Sequence[Block], rows: pd.DataFrame) -> list[str]:
    record = blocks[0].record
    notes = [
        f"{on_counts(record, rows)} {on_efficacy(record)} Posterior medians with 95% "
        "credible intervals.",
        "Ratio is the level's risk ratio over that of the first level with an estimate, and chance "
        "higher is the posterior probability that its efficacy is the higher. Judge a subgroup by "
        "these, and not by whether its own interval holds 0. They make no allowance for the "
        "number of subgroups.",
    ]
    if rows["heterogeneity_p"].notna().any():
        notes.append(
            "Heterogeneity p is from a Wald test that all of a column's levels have one "
            "risk ratio, with the posterior's mean and covariance."
        )
    if record.model.traits.challenges:
        notes.append("Where risks are high, one odds or hazard ratio gives different risk ratios.")
    for block in blocks:
        notes += _on_subgroup(block)
    return notes + on_withholding(rows)


def on_counts(record: Record, rows: pd.DataFrame) -> str:
    said = "Counts are of infections over subjects"
    if day := record.model.from_day:
        said += f", among those at risk from day {day:g}"
    untyped = " An infection that was not typed is in no subtype's count."
    return f"{said}.{untyped if 'subtype' in rows else ''}"


def on_efficacy(record: Record) -> str:
    model = record.model
    contact = (
        model.traits.contact if model.traits.challenges else f"infectious {model.traits.contact}"
    )
    if model.types and not model.ve_by_type:
        contact += f" of type {model.types[0]}"
    said = f"Efficacy is 1 - the risk ratio of a first {contact}, over the level's own subjects."
    if isinstance(model.waning, tuple):
        said += " The counts are of all periods together."
    elif wanes(model):
        said += " It is that of each subject's first interval at risk."
    if not efficacy.can_show_harm(model):
        said += " A protected share cannot be negative, so this model leans towards benefit."
    return said


def on_withholding(rows: pd.DataFrame) -> list[str]:
    prefixes = [name.removesuffix("subjects") for name in rows if name.endswith("subjects")]
    is_any = any(
        (rows[f"{p}infections"].isna() & rows[f"{p}subjects"].notna()).any() for p in prefixes
    )
    return [counts.WITHHELD] if is_any else []


def _on_subgroup(block: Block) -> list[str]:
    subgroup, notes = block.subgroup, []
    name, arms = subgroup.name, slice(int(subgroup.of_vaccinees), None)
    if subgroup.of_vaccinees:
        notes.append(
            f"Only vaccinees have a level of {name}, so each is compared with all the controls. "
            "That is an association, and not a randomised comparison."
        )
    if subgroup.subjects[-1, arms].any():
        notes.append(
            f"{name} was not measured in everyone, and a level's counts are of those in whom it "
            "was, so they are not its attack rates. The efficacies use all subjects, by mi()."
        )
    subjects, infections = subgroup.subjects[:-1, arms], subgroup.infections[()][:-1, arms]
    if not subgroup.of_vaccinees and _goes_with_arm(subjects):
        notes.append(
            f"The arms differ in {name} by more than randomisation would give. If the vaccine "
            "changes it, efficacy within its levels is not a randomised comparison."
        )
    if not subjects.all():
        notes.append(f"A level of {name} without subjects at risk in an arm has no efficacy.")
    # The note is on what the table shows, so that it gives away no count that was withheld.
    is_public = ~np.transpose([counts.withheld(arm) for arm in subjects.T])
    is_public |= block.record.model.traits.challenges
    if ((infections == 0) & is_public)[subjects.all(axis=1)].any():
        notes.append(
            f"Where an arm of {f'a level of {name}' if len(subjects) > 1 else 'the trial'} has no "
            "infection, the prior sets the median and one end of the interval."
        )
    return notes


def _goes_with_arm(subjects: np.ndarray) -> bool:
    present = subjects[subjects.any(axis=1)][:, subjects.any(axis=0)]
    return min(present.shape) > 1 and stats.chi2_contingency(present).pvalue < _IMBALANCE
