"""The cumulative incidence of a group by a day.

As for the curves of incidence.py, the level comes from a large simulation at the posterior medians.
A smaller one, with the same random numbers at every draw, gives each draw's hazard relative to it.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from vestan.estimands.copies import CERTAIN, Smooth, log_escape_of
from vestan.estimands.prediction import columns
from vestan.estimands.prediction.cohort import Cohort, InArm, require_known_groups, with_setting
from vestan.estimands.prediction.columns import Setting
from vestan.estimands.prediction.contacts import Risks, outcomes
from vestan.estimands.prediction.groups import Group
from vestan.estimands.prediction.schedule import Schedule, place
from vestan.estimands.standardising import unmeasured
from vestan.model.components import behaviour, markers, people
from vestan.model.components.reports import Counts
from vestan.model.components.transmission import by_strain, joined
from vestan.model.regression.levels import at_days
from vestan.model.regression.markers import SCORE
from vestan.model.regression.predictors import Predictors, Values
from vestan.model.study import Study

_SAMPLE_ROWS, _SAMPLE_SUBJECTS = 6000, (300, 2000)
_BATCH_ROWS, _MOST_ROWS, _BATCHES = 30_000, 400_000, (6, 60)
_ERROR, _RELATIVE_ERROR = 0.04, 0.002  # of the level: in posterior sds, or else of the risk
_COPIES_FOR_WEIGHTS, _LEAST_CHANCE = 20, 0.01  # so that no subject stands for over a hundred
_SETTINGS_AT_ONCE = 25


def by_day(
    cohort: Cohort,
    schedule: Schedule,
    group: Group,
    settings: Sequence[Setting],
    draws: Sequence[Values],
    medians: Values,
    seed: int,
) -> Iterator[Risks]:
    """With strains, each has the infections that it would cause first, so they sum to any."""
    source, rng = cohort.rows, np.random.default_rng(seed)
    model, subjects, weight = source.model, source.subject[group.rows], group.weight
    rows_each, lenders = np.diff(schedule.first)[subjects].mean(), source.row[group.rows]
    if len(subjects) > (most := int(_MOST_ROWS / rows_each)):
        subjects, weight = subjects[_evenly(weight, most, rng)], np.ones(most)
    regression = source.regression
    is_random = model.reports != "exact" or bool(
        model.frailty or model.partner or regression.markers or regression.vaccinee_columns
    )
    times = math.ceil(_BATCH_ROWS / rows_each / len(subjects)) if is_random else 1
    whole = sample = _Copies(cohort, schedule, np.repeat(subjects, times), lenders)
    stands_for = np.ones((len(subjects), 1))
    if schedule.is_weighted:
        stands_for = whole.standing_for(subjects, medians, is_random, rng)
    whole.weight = np.repeat(stands_for * weight[:, None], times, axis=0)
    size = int(np.clip(_SAMPLE_ROWS / rows_each, *_SAMPLE_SUBJECTS))
    if is_random or len(subjects) > 2 * size:
        chosen = _evenly(weight, size, rng)
        sample = _Copies(cohort, schedule, subjects[chosen], lenders)
        sample.weight = stands_for[chosen]

    settings, found = [{**each, **group.setting} for each in settings], []
    for k in range(0, len(settings), _SETTINGS_AT_ONCE):
        some = settings[k : k + _SETTINGS_AT_ONCE]
        centre, *drawn = (
            -np.log1p(-_risks(sample.totals(some, v, seed))) for v in (medians, *draws)
        )
        ratio = np.stack(drawn, axis=-1) / np.maximum(centre, 1e-300)[..., None]
        spread = np.std(-np.expm1(-np.array(drawn)), axis=0)
        level = _level(whole, some, medians, spread, _BATCHES[1] if is_random else 1, rng)
        found.append(-np.expm1(np.log1p(-level)[..., None] * ratio))
    risks = np.concatenate(found)
    if model.strains:
        own = risks[:, :, :-1]
        own *= risks[:, :, -1:] / np.maximum(own.sum(axis=2, keepdims=True), 1e-300)
    for k, strain in enumerate(outcomes(model)):
        yield Risks({"strain": strain[0]} if strain else {}, risks[:, :, k])


def _evenly(weight: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """A stratified sample, in proportion to the weights."""
    points = (np.arange(size) + rng.random(size)) / size
    return np.searchsorted(np.cumsum(weight), points * weight.sum()).clip(max=len(weight) - 1)


def _level(
    whole: "_Copies",
    settings: Sequence[Setting],
    medians: Values,
    spread: np.ndarray,
    most: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """From more batches until its error is small beside the posterior's spread."""
    batches = []
    for count in range(1, most + 1):
        batches.append(whole.totals(settings, medians, int(rng.integers(2**62))))
        if count >= _BATCHES[0]:
            each = _risks(np.array(batches))
            allowed = np.maximum(_ERROR * spread, _RELATIVE_ERROR * each.mean(axis=0))
            if (each.std(axis=0, ddof=1) <= allowed * math.sqrt(count)).all():
                break
    return _risks(np.sum(batches, axis=0))


def _risks(totals: np.ndarray) -> np.ndarray:
    """By outcome, from the weight at risk at the start of each step and that which each infects."""
    chances = totals[..., 1:, :] / np.maximum(totals[..., :1, :], 1e-300)
    escaped = np.cumprod(1 - chances[..., -1:, :-1], axis=-1)
    risks = chances[..., 0] + (escaped * chances[..., 1:]).sum(axis=-1)
    return risks.clip(max=1 - 1e-15)


class _Copies:
    """Of the numbered subjects, over their planned intervals."""

    weight: np.ndarray  # copies by steps

    def __init__(
        self, cohort: Cohort, schedule: Schedule, subjects: np.ndarray, lenders: np.ndarray
    ) -> None:
        copy = np.repeat(np.arange(len(subjects)), np.diff(schedule.first)[subjects])
        plan = schedule.first[subjects][copy] + np.arange(len(copy)) - np.searchsorted(copy, copy)
        source, length, day = schedule.source[plan], schedule.length[plan], schedule.midpoint[plan]
        rows = cohort.rows.taken(source, copy)
        scale = length / rows.days
        self._counts = [Counts(*(scale * each[source] for each in own)) for own in cohort.counts]
        rows = dataclasses.replace(rows, days=length, counted=np.ones(len(copy)))
        self._table = at_days(rows.model, rows.table.iloc[rows.row].reset_index(drop=True), day)
        self._rows = dataclasses.replace(with_setting(rows, self._table, {}), markers=rows.markers)
        if isinstance(cohort.rows, Study):  # who was measured may depend on the outcome
            self._rows = unmeasured(self._rows)
        arms = range(len(rows.levels.all_arms))
        self._arms = [InArm(cohort, self._rows, arm, day, lenders) for arm in arms]
        self._schedule, self._start = schedule, schedule.start[plan]
        self._steps = self._located(schedule.times[None, :])
        self._of_vaccinees = columns.of_vaccinees(rows)
        # The arm does not change behaviour, and so neither does a column that comes with it.
        own = {*columns.of_behaviour(rows), *columns.of_prevalence(rows), rows.model.by}
        self._of_people = own - {*self._of_vaccinees}
        self._kept: dict[Any, Predictors] = {}

    def standing_for(
        self, subjects: np.ndarray, values: Values, is_random: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """Subjects by steps: one over their chance of being followed then, or else next to 0."""
        counts, known = self._schedule.weights(subjects)
        times = self._rows.n_subjects // len(subjects)
        at, found = self._located(np.repeat(known, times, axis=0)), []
        for _ in range(math.ceil(_COPIES_FOR_WEIGHTS / times) if is_random else 1):
            seed = int(rng.integers(2**62))
            exposures, who, weight = self._people(self._rows, values, seed)
            escaped = self._escaped(self._rows, values, seed, exposures, who, at)[0][:, 1:]
            sums = (weight * np.c_[np.ones(len(escaped)), escaped]).reshape(
                len(subjects), times, -1
            )
            found.append(sums.sum(axis=1))
        total = np.sum(found, axis=0)
        return counts / np.maximum(total[:, 1:] / total[:, :1], _LEAST_CHANCE)

    def totals(self, settings: Sequence[Setting], values: Values, seed: int) -> np.ndarray:
        """Settings by arms by (the weight at risk, then that infected by each outcome) by steps."""
        if len(self._kept) > (1 + len(self._arms)) * _SETTINGS_AT_ONCE:
            self._kept.clear()
        drawn, found, keys = {}, {}, []
        for setting in settings:
            of_people = tuple(item for item in setting.items() if item[0] in self._of_people)
            if of_people not in drawn:
                drawn[of_people] = self._people(self._under(None, of_people), values, seed)
            exposures, who, weight = drawn[of_people]
            for arm in range(len(self._arms)):
                own = tuple(i for i in setting.items() if arm or i[0] not in self._of_vaccinees)
                keys.append((arm, own))
                if (arm, own) not in found:
                    rows = self._under(arm, own)
                    escaped, shares = self._escaped(rows, values, seed, exposures, who, self._steps)
                    infected, total = -np.diff(escaped), weight * self.weight
                    parts = [escaped[:, :-1], *(infected * each for each in shares), infected]
                    found[arm, own] = [(total * each).sum(axis=0) for each in parts]
        totals = np.array([found[key] for key in keys])
        return totals.reshape(len(settings), -1, *totals.shape[1:])

    def _under(self, arm: int | None, setting: tuple[tuple[str, Any], ...]) -> Predictors:
        """The rows in an arm, or else in their own."""
        if (arm, setting) not in self._kept:
            if arm is None:
                rows = with_setting(self._rows, self._table, dict(setting))
                require_known_groups(rows)
            else:
                rows = self._arms[arm].at(dict(setting))
            self._kept[arm, setting] = rows
        return self._kept[arm, setting]

    def _people(
        self, rows: Predictors, values: Values, seed: int
    ) -> tuple[Any, people.People, np.ndarray]:
        """Each type's exposure, how the susceptible differ, and the weight of each copy.

        An infectious partner may be rare, so many copies are given one, and count for less.
        """
        rng = _Even([seed, 0], len(rows.regression.markers), rows.n_subjects)
        who, weight = people.draw(rows, values, rng)._replace(susceptible=None), np.ones((1, 1))
        if who.partner is not None:
            chance = people.prevalence(rows, values)[rows.first_interval[:-1]]
            used = 1 / (1 + chance.shape[1])
            who = who._replace(partner=(has := rng.random(chance.shape) < used))
            weight = np.where(has, chance / used, (1 - chance) / (1 - used)).prod(1, keepdims=True)
        if rows.model.reports == "exact":
            return self._counts, who, weight
        return behaviour.draw(rows, values, rng, quick=True), who, weight

    def _escaped(
        self, rows: Predictors, values: Values, seed: int, exposures: Any, who: Any, at: Any
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Copies by times: the chance of escape since the first, and each strain's share."""
        if rows.regression.markers and markers.unknown(rows).any():
            states = markers.drawn(rows, values, Smooth([seed, 1])).markers.copy()
            is_given = np.isfinite(rows.markers[..., :SCORE]).any(axis=-1)
            states[is_given, :SCORE] = rows.markers[is_given, :SCORE]
            rows = dataclasses.replace(rows, markers=states)
        risks = [by_strain(rows, values, each, who) for each in rows.levels.types]

        def cumulative(by_type: Any) -> np.ndarray:
            own = np.fmax(log_escape_of(by_type, exposures, rows.days), CERTAIN)
            total = (np.cumsum(own) - own)[at[0]] + own[at[0]] * at[1]
            return total - total[:, :1]

        escaped, shares = np.exp(cumulative([joined(each) for each in risks])), []
        if rows.model.strains:
            steps = np.diff([cumulative(each) for each in zip(*risks, strict=True)])
            shares = list(steps / np.minimum(steps.sum(axis=0), -1e-300))
        if rows.model.immune or rows.model.protection != "leaky":
            at_risk = (1 - values.get("immune", 0)) * (1 - people.chance_protected(rows, values))
            escaped = 1 - at_risk[:, None] * (1 - escaped)
        return escaped, shares

    def _located(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each copy's row at these times, and how much of it has passed."""
        rows = self._rows
        row = place(rows.subject, self._start, np.arange(rows.n_subjects)[:, None], times)
        return row, np.clip((times - self._start[row]) / rows.days[row], 0, 1)


class _Even(Smooth):
    """Subjects' own effects on behaviour are spread evenly too. Their intervals' must not be."""

    def __init__(self, seed: list[int], skip: int, subjects: int) -> None:
        super().__init__(seed, skip)
        self._subjects = subjects

    def standard_normal(self, size: Any) -> Any:  # type: ignore[override]
        if size == self._subjects:
            return special.ndtri(self.random(size).clip(1e-300))
        return super().standard_normal(size)
