"""The contacts of each cell, given the cells in which the infections came: see infections.py."""

from collections.abc import Callable

import numpy as np

from vestan.analysis.latent.infections import Hazards, risk_at
from vestan.model.components.behaviour import Behaviour
from vestan.model.components.reports import Counts
from vestan.model.components.transmission import Risk, log_infection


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
        caught = np.subtract(
            risk_at(hazards.every, self._cells), risk_at(self._escaped, self._cells)
        )
        again = np.s_[len(place) :]
        caught[:, again] = others[:, contact_type[again], np.arange(len(twice)), step[again]]
        self._caught = Risk(*np.maximum(caught, 0))

        once = np.flatnonzero(second < 0)
        self._untyped = own = spans.untyped[once]  # among the onsets
        self._all_but = risk_at(hazards.all_but, np.s_[:, contact_type[own], once, step[own]])
        self._of_counts = self._all_but  # the same, of the contacts that did not transmit early
        if hazards.early:
            self._escaped = Risk(*(escaped + hazards.early))
            early = risk_at(risk_at(hazards.early, self._cells), own)
            self._of_counts = self._all_but._replace(
                outside=self._all_but.outside / (1 - early.outside),
                inside=self._all_but.inside / (1 - early.inside),
            )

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
            risks = risk_at(self._of_counts, np.s_[:, which])
            escapes = risks.log_escape(drawn.sum(axis=0), drawn[1], days[which])
            kept = rng.random(len(which)) < self._hazards.chance_untyped(escapes)
            counts[:, self._untyped[which[kept]]] = drawn[:, kept]
            waiting, tries = np.setdiff1d(waiting, which[kept]), 4 * tries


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
