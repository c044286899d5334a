"""Whether the arms report the same behaviour, with no model of it.

Follow-up ends at infection, so a vaccine that works leaves more of the most exposed in its arm.
Each report is therefore set against what the subject's earlier reports predict. Who is still
followed depends on those, and so it makes no difference between the arms.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from vestan.assumptions import catalogue
from vestan.assumptions.replicas import are_stopped, sum_before
from vestan.assumptions.scores import Score
from vestan.model.study import Study

_QUARTER_MORE, _SHARE_SHIFT = np.log(1.25), 0.1
_LEAST_REPORTS = 20  # for a regression on earlier reports


def measures(study: Study, number: int) -> tuple[str, str]:
    """In words, the rate and the share of the type with that `number`."""
    traits = study.model.traits
    counted = " ".join([*study.levels.types[number], traits.reported])
    return f"the reported rate of {counted}", f"the proportion of {counted} {traits.subset}"


def scores(study: Study) -> Iterator[Score]:
    """Of each arm against the control. Reports that are ranges or missing are left out."""
    for number, own in enumerate(study.by_type):
        of_rate, of_share = measures(study, number)
        # A count that was stopped by the contact that infected has half a contact too many.
        contacts = np.maximum(own.contacts - 0.5 * study.infected() * are_stopped(study), 0)
        usual = contacts * np.median(study.report_days) / study.report_days
        # Small counts move by less than their rate does on this scale.
        shift = _QUARTER_MORE * np.mean(usual / (usual + 0.5))
        for arm, z, precision in _contrasts(study, np.log(usual + 0.5), ~own.inexact):
            yield Score(catalogue.ARMS_AS_REPORTED, z, shift * precision, True, arm, of_rate)
        if study.levels.types[number] in study.levels.with_subset:
            share = own.subset / np.maximum(own.contacts, 1)
            for arm, z, precision in _contrasts(study, share, ~own.inexact & (own.contacts > 0)):
                reach = _SHARE_SHIFT * precision
                yield Score(catalogue.ARMS_AS_REPORTED, z, reach, False, arm, of_share)


def _contrasts(
    study: Study, value: np.ndarray, known: np.ndarray
) -> Iterator[tuple[str, float, float]]:
    """Each arm's name, its normal deviate, and what a unit shift of its values would add to that.

    The variance is that over allocations of the subjects.
    """
    residual, information = _by_subject(study, value, known)
    arm = study.arm[study.first_interval[:-1]]
    for number, (name,) in enumerate(study.levels.all_arms[1:], 1):
        both = np.isin(arm, (0, number)) & (information > 0)
        in_arm, own, size = arm[both] == number, residual[both], both.sum()
        if size < 3 or in_arm.all() or not in_arm.any() or np.ptp(own) < 1e-9:
            continue
        r = np.clip(np.corrcoef(in_arm, own)[0, 1], -1 + 1e-9, 1 - 1e-9)
        tail = stats.t.sf(abs(r) * np.sqrt((size - 2) / (1 - r**2)), size - 2)
        # No allocation is rarer than the one that was made.
        tail = np.clip(tail, max(1 / special.comb(size, in_arm.sum()), 1e-300), 0.5)
        precision = information[both].mean() * np.sqrt(size) * in_arm.std() / own.std()
        yield name, float(-np.sign(r) * special.ndtri(tail)), float(precision)


def _by_subject(
    study: Study, value: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The score for a shift in all of a subject's values, and its slope in that shift."""
    earlier = sum_before(study, known)
    mean_before = sum_before(study, value * known) / np.maximum(earlier, 1)
    last = np.roll(np.maximum.accumulate(np.where(known, np.arange(len(known)), 0)), 1)
    score, slope = np.zeros((2, len(value)))
    for count in np.unique(earlier[known]):
        rows = known & (earlier == count)
        if count and rows.sum() < _LEAST_REPORTS:
            break
        columns = [np.ones(rows.sum()), mean_before[rows], value[last[rows]]]
        design = np.column_stack(columns[: count + 1])
        slopes = np.linalg.lstsq(design, value[rows], rcond=None)[0]
        residual, unpredicted = value[rows] - design @ slopes, 1 - slopes[1:].sum()
        if residual.var() > 1e-12:
            weight = unpredicted / residual.var()
            score[rows], slope[rows] = weight * residual, weight * unpredicted
    return np.bincount(study.subject, score), np.bincount(study.subject, slope)
