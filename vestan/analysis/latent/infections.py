"""What the tests for infection say about each interval's contacts, and about each subject.

A cell is one type of contact in one interval, and arrays are types by intervals. An infection came
in some cell of its span, which is the intervals since the last negative test. The first such cell
is its onset. Given the onsets, the outcomes' likelihood is a product over cells. An untypeable
infection may have a second onset, where another strain came.

A dated infection's span is the last day of its interval, and the days before that were escaped.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vestan.model import timing
from vestan.model.components import transmission
from vestan.model.components.behaviour import Behaviour
from vestan.model.components.people import People
from vestan.model.components.reports import ABSENT, Counts
from vestan.model.components.transmission import UNTYPED, Risk, joined, log_infection
from vestan.model.regression.predictors import Predictors
from vestan.model.study import Study

_ALMOST_ONE = 1 - 1e-15  # so that no escape is impossible

Places = tuple[np.ndarray, np.ndarray, np.ndarray]  # as `Onsets` takes them


class Spans:
    """What does not depend on the parameters."""

    def __init__(self, study: Study) -> None:
        self.study, is_open = study, study.since_negative()
        self.escaped = ~is_open
        last = np.flatnonzero(study.outcome)
        self.subjects = study.subject[last]
        lengths = np.bincount(study.subject, is_open).astype(int)[self.subjects, None]
        step = np.arange(lengths.max(initial=1))
        # A row per infection, padded with its last interval.
        self.within = step < lengths
        self.rows = np.minimum(last[:, None] + 1 - lengths + step, last[:, None])
        self.outcome = np.broadcast_to(study.outcome[last, None], self.rows.shape)
        self.untyped = np.flatnonzero((study.outcome[last] == UNTYPED) & study.model.models_typing)
        true = [each.true if study.has_rates else each for each in study.by_type]
        self.true = Counts(np.array([t.contacts for t in true]), np.array([t.subset for t in true]))
        self.known = self.true.contacts != ABSENT
        self.days = np.broadcast_to(study.days, self.known.shape)
        self.early = is_open * timing.escaped_share(study)  # of an interval, before its span

    @property
    def onsets_are_known(self) -> bool:
        return len(self.known) == self.rows.shape[1] == 1

    def during(self, share: np.ndarray, risk: Risk, rows: Any = slice(None)) -> Risk:
        """In that share of each interval. `risk` is that of the `rows` alone."""
        share, known = share[rows], self.known[:, rows]
        outside, inside = (
            np.where(known, transmission.with_frailty(each, share), each * share)
            for each in risk[:2]
        )
        return Risk(outside, inside, risk.background * share)

    def log_escape(self, risk: Risk, behaviour: Behaviour, cells: Any = ...) -> np.ndarray:
        """Given the true counts where they are known. `risk` is that of the `cells` alone."""
        days, known = self.days[cells], self.known[cells]
        found = risk.log_escape_thinned(behaviour.rate[cells], behaviour.share[cells], days)
        if known.any():
            contacts, subset = (each[cells][known] for each in self.true)
            found[..., known] = risk_at(risk, (..., known)).log_escape(
                contacts, subset, days[known]
            )
        return found


class Hazards:
    """Every cell's risks at given parameter values, for given people."""

    def __init__(
        self, spans: Spans, values: Mapping[str, float], people: People, imputed: Predictors
    ) -> None:
        """`imputed` is the study, with a value for each marker."""
        self.spans, study, rows = spans, spans.study, spans.rows.ravel()
        strains = [
            transmission.by_strain(imputed, values, each, people)
            if study.model.outcome
            else [Risk(*np.zeros((3, len(study.days))))]
            for each in study.levels.types
        ]
        self.every = _stacked([joined(own) for own in strains], spans.known.shape)
        self.spared = _stacked(  # in the spans, as types by infections by intervals
            [
                transmission.spared([risk_at(each, rows) for each in own], spans.outcome.ravel())
                for own in strains
            ],
            (len(strains), *spans.rows.shape),
        )
        self._typed = 1 - values.get("untyped", 0)
        # In the untypeable infections' spans: of all strains, and then of all but each one.
        rows = spans.rows[spans.untyped]
        strains = [[risk_at(each, rows.ravel()) for each in own] for own in strains]
        parts = [[joined(own, but) for own in strains] for but in range(-1, len(strains[0]))]
        self.all_but = Risk(*np.stack([_stacked(p, (len(strains), *rows.shape)) for p in parts], 1))
        self.early: Risk | None = None
        if spans.early.any():
            self.early = spans.during(spans.early, self.every)
            self.every = spans.during(1 - spans.early, self.every)
            self.spared = spans.during(1 - spans.early, self.spared, spans.rows)
            self.all_but = spans.during(1 - spans.early, self.all_but, rows)

    def log_likelihood(self, behaviour: Behaviour) -> np.ndarray:
        """Of each subject's tests, up to a constant, with the onset summed out."""
        spans = self.spans
        by_interval = spans.log_escape(self.every, behaviour).sum(axis=0)
        by_interval *= spans.escaped
        if self.early:
            by_interval += spans.log_escape(self.early, behaviour).sum(axis=0)
        found = np.bincount(spans.study.subject, by_interval)
        spared, escape = (each.sum(axis=(0, 2)) for each in self._in_spans(behaviour))
        infection = log_infection(spared, np.minimum(escape, spared))
        found[spans.subjects] += np.where(escape < spared, infection, -np.inf)
        found[spans.subjects[spans.untyped]] += np.log(
            self.chance_untyped(self._of_untyped(behaviour).sum(axis=-1))
        )
        return found

    def draw_onsets(self, behaviour: Behaviour, rng: np.random.Generator) -> Places:
        spans = self.spans
        spared, escape = self._in_spans(behaviour)
        own = np.minimum(np.hstack(list(escape - spared)), 0)  # a type's span after another's
        log_chance = np.cumsum(own, axis=1) - own + log_infection(np.zeros(1), own)
        log_chance[~np.tile(spans.within, len(spared))] = -np.inf
        place = _draw_place(log_chance, rng)
        strain, second = np.full((2, len(spans.untyped)), -1)
        if len(spans.untyped) and not spans.onsets_are_known:
            place[spans.untyped], strain, second = self._draw_untyped(behaviour, rng)
        return place, strain, second

    def chance_untyped(self, log_escapes: np.ndarray) -> np.ndarray:
        """Given an infection: it was of several strains, or typing failed. See `all_but`."""
        escape, spared = log_escapes[0], np.maximum(log_escapes[1:], log_escapes[0])
        share = np.exp(log_infection(spared, escape) - log_infection(np.zeros(1), escape)).sum(0)
        return np.maximum(1 - self._typed * np.minimum(share, 1), 1e-300)

    def _draw_untyped(self, behaviour: Behaviour, rng: np.random.Generator) -> Places:
        """The onset, and unless it alone was untypeable, its strain and the second onset."""
        escapes = self._of_untyped(behaviour)
        escape, spared = escapes[0], np.maximum(escapes[1:], escapes[0])
        alone = log_infection(np.zeros(1), escape) + np.log(self.chance_untyped(escapes))
        later = np.minimum(spared.sum(axis=-1, keepdims=True) - np.cumsum(spared, axis=-1), 0)
        followed = log_infection(spared, escape) + log_infection(np.zeros(1), later)
        ways = np.cumsum(escape, axis=1) - escape + [alone, *(followed + np.log(self._typed))]
        way, place = np.divmod(_draw_place(np.hstack(list(ways)), rng), escape.shape[1])
        after = np.arange(escape.shape[1]) > place[:, None]
        own = spared[way - 1, np.arange(len(way))] * after
        log_chance = np.cumsum(own, axis=1) - own + log_infection(np.zeros(1), own)
        return place, way - 1, np.where(way > 0, _draw_place(log_chance, rng), -1)

    def _of_untyped(self, behaviour: Behaviour) -> np.ndarray:
        """The log chances of escaping `all_but`, by infection and by place in its span."""
        spans = self.spans
        found = spans.log_escape(self.all_but, behaviour, np.s_[:, spans.rows[spans.untyped]])
        return np.concatenate(list(np.moveaxis(found * spans.within[spans.untyped], 1, 0)), axis=-1)

    def _in_spans(self, behaviour: Behaviour) -> list[np.ndarray]:
        """The log chances of escaping the spared strains, and all."""
        spans, cells = self.spans, np.s_[:, self.spans.rows]
        return [
            spans.log_escape(risk, behaviour, cells) * spans.within
            for risk in (self.spared, risk_at(self.every, cells))
        ]


def _draw_place(log_chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.argmax(log_chance + rng.gumbel(size=log_chance.shape), axis=1)


def risk_at(risk: Risk, index: Any) -> Risk:
    return Risk(*(part[index] for part in risk))


def _stacked(by_type: list[Risk], shape: tuple[int, ...]) -> Risk:
    outside, inside, background = (np.reshape(part, shape) for part in zip(*by_type, strict=True))
    return Risk(np.fmin(outside, _ALMOST_ONE), np.fmin(inside, _ALMOST_ONE), background)
