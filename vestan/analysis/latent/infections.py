"""What the tests for infection say about each interval's contacts, and about each subject.

A cell is one type of contact in one interval, and arrays are types by intervals. An infection came
in some cell of its span, which is the intervals since the last negative test. The first such cell
is its onset. Given the onsets, the outcomes' likelihood is a product over cells. An untypeable
infection may have a second onset, where another strain came.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vestan.model.components import transmission
from vestan.model.components.behaviour import Behaviour
from vestan.model.components.people import People
from vestan.model.components.reports import ABSENT, Counts
from vestan.model.components.transmission import UNTYPED, Risk, joined, log_infection
from vestan.model.study import Study

_ALMOST_ONE = 1 - 1e-15  # so that no escape is impossible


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

    @property
    def onsets_are_known(self) -> bool:
        return len(self.known) == self.rows.shape[1] == 1

    def log_escape(self, risk: Risk, behaviour: Behaviour, cells: Any = ...) -> np.ndarray:
        """Given the true counts where they are known. `risk` is that of the `cells` alone."""
        days, known = self.days[cells], self.known[cells]
        found = risk.log_escape_thinned(behaviour.rate[cells], behaviour.share[cells], days)
        if known.any():
            contacts, subset = (each[cells][known] for each in self.true)
            found[..., known] = _at(risk, (..., known)).log_escape(contacts, subset, days[known])
        return found


class Hazards:
    """Every cell's risks at given parameter values, for given people."""

    def __init__(self, spans: Spans, values: Mapping[str, float], people: People) -> None:
        self.spans, study, rows = spans, spans.study, spans.rows.ravel()
        strains = [
            transmission.by_strain(study, values, each, people)
            if study.model.outcome
            else [Risk(*np.zeros((3, len(study.days))))]
            for each in study.levels.types
        ]
        self.every = _stacked([joined(own) for own in strains], spans.known.shape)
        self.spared = _stacked(  # in the spans, as types by infections by intervals
            [
                transmission.spared([_at(each, rows) for each in own], spans.outcome.ravel())
                for own in strains
            ],
            (len(strains), *spans.rows.shape),
        )
        self._typed = 1 - values.get("untyped", 0)
        # In the untypeable infections' spans: of all strains, and then of all but each one.
        rows = spans.rows[spans.untyped]
        strains = [[_at(each, rows.ravel()) for each in own] for own in strains]
        parts = [[joined(own, but) for own in strains] for but in range(-1, len(strains[0]))]
        self.all_but = Risk(*np.stack([_stacked(p, (len(strains), *rows.shape)) for p in parts], 1))

    def log_likelihood(self, behaviour: Behaviour) -> np.ndarray:
        """Of each subject's tests, up to a constant, with the onset summed out."""
        spans = self.spans
        by_interval = spans.log_escape(self.every, behaviour).sum(axis=0)
        found = np.bincount(spans.study.subject, by_interval * spans.escaped)
        spared, escape = (each.sum(axis=(0, 2)) for each in self._in_spans(behaviour))
        infection = log_infection(spared, np.minimum(escape, spared))
        found[spans.subjects] += np.where(escape < spared, infection, -np.inf)
        found[spans.subjects[spans.untyped]] += np.log(
            self.chance_untyped(self._of_untyped(behaviour).sum(axis=-1))
        )
        return found

    def draw_onsets(self, behaviour: Behaviour, rng: np.random.Generator) -> "Onsets":
        spans = self.spans
        spared, escape = self._in_spans(behaviour)
        own = np.minimum(np.hstack(list(escape - spared)), 0)  # a type's span after another's
        log_chance = np.cumsum(own, axis=1) - own + log_infection(np.zeros(1), own)
        log_chance[~np.tile(spans.within, len(spared))] = -np.inf
        place = _draw_place(log_chance, rng)
        strain, second = np.full((2, len(spans.untyped)), -1)
        if len(spans.untyped) and not spans.onsets_are_known:
            place[spans.untyped], strain, second = self._draw_untyped(behaviour, rng)
        return Onsets(self, place, strain, second)

    def chance_untyped(self, log_escapes: np.ndarray) -> np.ndarray:
        """Given an infection: it was of several strains, or typing failed. See `all_but`."""
        escape, spared = log_escapes[0], np.maximum(log_escapes[1:], log_escapes[0])
        share = np.exp(log_infection(spared, escape) - log_infection(np.zeros(1), escape)).sum(0)
        return np.maximum(1 - self._typed * np.minimum(share, 1), 1e-300)

    def _draw_untyped(
        self, behaviour: Behaviour, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
            for risk in (self.spared, _at(self.every, cells))
        ]


class Onsets:
    """Before its onset a subject escaped every strain, and from then on those that were spared."""

    def __init__(
        self, hazards: Hazards, place: np.ndarray, strain: np.ndarray, second: np.ndarray
    ) -> None:
        """`strain` and `second` are of each untypeable infection, and -1 if it has one onset."""
        self._hazards, spans = hazards, hazards.spans
        length, twice = spans.rows.shape[1], np.flatnonzero(second >= 0)
        order = length * np.arange(len(spans.known))[:, None, None] + np.arange(length)
        infection = np.r_[np.arange(len(place)), spans.untyped[twice]]
        contact_type, step = np.divmod(np.r_[place, second[twice]], length)
        self._cells = contact_type, spans.rows[infection, step]

        others = np.moveaxis(np.array(hazards.all_but)[:, 1 + strain[twice], :, twice], 0, 2)
        spared = np.array(hazards.spared)
        spared[:, :, spans.untyped[twice]] = others * (order < second[twice, None])
        in_spans = np.where(
            order < place[:, None], np.array(hazards.every)[..., spans.rows], spared
        )
        escaped = np.array(hazards.every) * spans.escaped
        escaped[..., spans.rows[spans.within]] = in_spans[..., spans.within]
        self._escaped = Risk(*escaped)

        # That a contact transmits the strain that was found and no other, or at a second onset
        # any other.
        caught = np.subtract(_at(hazards.every, self._cells), _at(self._escaped, self._cells))
        again = np.s_[len(place) :]
        caught[:, again] = others[:, contact_type[again], np.arange(len(twice)), step[again]]
        self._caught = Risk(*np.maximum(caught, 0))

        once = np.flatnonzero(second < 0)
        self._untyped = own = spans.untyped[once]  # among the onsets
        self._all_but = _at(hazards.all_but, np.s_[:, contact_type[own], once, step[own]])

    def log_likelihood(self, behaviour: Behaviour) -> np.ndarray:
        """Each cell's part, as far as it depends on the rate and the share."""
        spans, cells = self._hazards.spans, self._cells
        found = self._escaped.log_escape_thinned(behaviour.rate, behaviour.share, spans.days)
        at_onsets = np.array([behaviour.rate[cells], behaviour.share[cells], spans.days[cells]])
        own = log_infection(np.zeros(1), self._caught.log_escape_thinned(*at_onsets))
        escapes = self._all_but.log_escape_thinned(*at_onsets[:, self._untyped])
        own[self._untyped] += np.log(self._hazards.chance_untyped(escapes))
        found[cells] += own
        found[spans.known] = 0
        return found

    def draw_counts(self, behaviour: Behaviour, rng: np.random.Generator) -> Counts:
        """n and m given the rate and the share, exactly. Known ones stay as they are.

        By thinning, the contacts that did not transmit what was escaped are Poisson.
        """
        spans, share = self._hazards.spans, behaviour.share
        expected = behaviour.rate * spans.days * np.array([1 - share, share])
        unseen = expected * (1 - np.array(self._escaped[:2]))
        counts, cells = rng.poisson(unseen), np.s_[:, self._cells[0], self._cells[1]]
        transmitting = expected[cells] * self._caught[:2]
        harmless = np.maximum(unseen[cells] - transmitting, 0)
        unreported = self._caught.background * spans.days[self._cells]

        def draw(which: np.ndarray) -> np.ndarray:
            sources = np.vstack([transmitting[:, which], unreported[which]])
            return rng.poisson(harmless[:, which]) + _at_least_one(sources, rng)[:2]

        at_onset = draw(np.arange(len(unreported)))
        self._redraw_untyped(at_onset, draw, rng)
        counts[cells] = at_onset
        return Counts(*np.where(spans.known, spans.true, [counts.sum(axis=0), counts[1]]))

    def _redraw_untyped(
        self, counts: np.ndarray, draw: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> None:
        """By rejection, because more contacts make a double infection likelier."""
        spans, tries = self._hazards.spans, 16
        days, known = (each[self._cells][self._untyped] for each in (spans.days, spans.known))
        waiting = np.flatnonzero(~known)
        while len(waiting) and len(waiting) * tries < 1e7:  # beyond that, it is all but impossible
            which = np.repeat(waiting, tries)
            drawn = draw(self._untyped[which])
            risks = _at(self._all_but, np.s_[:, which])
            escapes = risks.log_escape(drawn.sum(axis=0), drawn[1], days[which])
            kept = rng.random(len(which)) < self._hazards.chance_untyped(escapes)
            counts[:, self._untyped[which[kept]]] = drawn[:, kept]
            waiting, tries = np.setdiff1d(waiting, which[kept]), 4 * tries


def _draw_place(log_chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.argmax(log_chance + rng.gumbel(size=log_chance.shape), axis=1)


def _at_least_one(means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Poisson counts, given that some in each column is not zero."""
    total = means.sum(axis=0)
    first_arrival = -np.log1p(rng.random(len(total)) * np.expm1(-total))
    count = 1 + rng.poisson(np.maximum(total - first_arrival, 0))
    found = np.zeros(means.shape, dtype=np.int64)
    for k, mean in enumerate(means):  # split among the rows, one after another
        rest = means[k:].sum(axis=0)
        found[k] = rng.binomial(count - found.sum(axis=0), mean / np.where(rest > 0, rest, 1))
    return found


def _at(risk: Risk, index: Any) -> Risk:
    return Risk(*(part[index] for part in risk))


def _stacked(by_type: list[Risk], shape: tuple[int, ...]) -> Risk:
    outside, inside, background = (np.reshape(part, shape) for part in zip(*by_type, strict=True))
    return Risk(np.fmin(outside, _ALMOST_ONE), np.fmin(inside, _ALMOST_ONE), background)
