"""The latent pass's update of each subject's frailty, susceptibility and steady partner."""

import itertools
from collections.abc import Mapping

import numpy as np
from scipy import special

from vestan.analysis.latent.infections import Hazards, Spans
from vestan.analysis.latent.scores import TABLE_SCORES, Quantiles
from vestan.model.components import marginals, people
from vestan.model.components.behaviour import Behaviour
from vestan.model.components.people import People
from vestan.model.spec.model import Model
from vestan.trial.columns import of_type

_PERSISTENCE = (0.0, 0.85)  # of a frailty's score in its proposals: from the prior, and nearby


def subject_quantities(model: Model) -> list[str]:
    """What the model lets subjects differ in."""
    present = {
        "frailty": model.frailty,
        "immune": model.immune,
        "protected": model.protection != "leaky",
        **{of_type("partner_infectious", s): model.partner for s in ("", *model.strains)},
    }
    return [name for name, modelled in present.items() if modelled]


class Subjects:
    """`now` is where the sampler stands.

    A frailty is held as its normal score, which stays plausible when the parameters jump.
    """

    def __init__(self, spans: Spans, rng: np.random.Generator) -> None:
        self._spans, self._study, self._rng = spans, spans.study, rng
        self._score, self.now = np.zeros(spans.study.n_subjects), People()

    def prepare(self, values: Mapping[str, float]) -> None:
        study, model, first = self._study, self._study.model, self._study.first_interval[:-1]
        self._values, self._immune = values, values.get("immune", 0)
        self._protected = people.chance_protected(study, values)
        if model.partner:
            self._prevalence = people.prevalence(study, values)[first]
        if model.frailty == "beta":
            means, which = np.unique(people.mean_p0(study, values), return_inverse=True)
            size = 1 / people.spread(model, values) - 1
            tables = [marginals.SHARE.value(TABLE_SCORES, p * size, (1 - p) * size) for p in means]
            self._quantiles = Quantiles(tables, which)
        elif model.frailty:
            variance = people.spread(model, values)
            table = marginals.RATES["gamma"].value(TABLE_SCORES, 1 / variance, variance)
            self._quantiles = Quantiles([table], np.zeros(len(first), dtype=np.intp))
        if model.frailty:
            self.now = self.now._replace(frailty=self._frailty(self._score))

    def sweep(self, behaviour: Behaviour) -> None:
        """The onsets are summed out, so they must be drawn again afterwards."""
        current = self._draw_classes(behaviour)
        for persistence in _PERSISTENCE if self._study.model.frailty else ():
            noise = self._rng.normal(0, np.sqrt(1 - persistence**2), len(current))
            score = persistence * self._score + noise
            proposed = self._log_likelihood(
                self.now._replace(frailty=self._frailty(score)), behaviour
            )
            accepted = current - self._rng.standard_exponential(len(current)) < proposed
            self._score = np.where(accepted, score, self._score)
            current = np.where(accepted, proposed, current)
            self.now = self.now._replace(frailty=self._frailty(self._score))

    def quantities(self) -> dict[str, np.ndarray]:
        """One draw of each of `subject_quantities`."""
        frailty, susceptible, partner = self.now
        found: dict[str, np.ndarray] = (
            {} if frailty is None else {"frailty": frailty.astype(np.float32)}
        )
        if susceptible is not None:  # the others are immune, protected or both
            either = 1 - (1 - self._immune) * (1 - self._protected)
            first, second = self._rng.random((2, len(susceptible)))
            immune = np.asarray(~susceptible & (first * either < self._immune))
            protected = ~susceptible & (~immune | (second < self._protected))
            found |= {"immune": immune, "protected": protected}
        if partner is not None:
            found["partner_infectious"] = np.asarray(partner.any(axis=1))
            for s, strain in enumerate(self._study.model.strains):
                found[of_type("partner_infectious", strain)] = partner[:, s]
        return {name: found[name] for name in subject_quantities(self._study.model)}

    def _draw_classes(self, behaviour: Behaviour) -> np.ndarray:
        """Susceptibility and partner together, exactly. Returns the log likelihood there."""
        model, n, rng = self._study.model, self._study.n_subjects, self._rng
        now, statuses, log_prior = People(self.now.frailty), np.ones((1, 1), bool), np.zeros((1, n))
        if model.partner:
            chance = self._prevalence
            statuses = np.array(list(itertools.product((True, False), repeat=chance.shape[1])))
            with np.errstate(divide="ignore"):
                log_prior = np.log(np.where(statuses[:, None], chance, 1 - chance)).sum(axis=2)
        partners = [np.tile(each, (n, 1)) if model.partner else None for each in statuses]
        log_likelihood = np.array(
            [self._log_likelihood(now._replace(partner=each), behaviour) for each in partners]
        )
        if model.immune or model.protection != "leaky":
            at_risk = (1 - self._immune) * (1 - self._protected)
            if_at_risk = at_risk * np.exp(special.logsumexp(log_prior + log_likelihood, axis=0))
            susceptible = rng.random(n) * (if_at_risk + 1 - at_risk) <= if_at_risk
            susceptible[self._spans.subjects] = True
            now, log_likelihood = (
                now._replace(susceptible=susceptible),
                np.where(susceptible, log_likelihood, 0),
            )
        chosen = np.argmax(log_prior + log_likelihood + rng.gumbel(size=log_prior.shape), axis=0)
        self.now = now._replace(partner=statuses[chosen] if model.partner else None)
        return log_likelihood[chosen, np.arange(n)]

    def _log_likelihood(self, own: People, behaviour: Behaviour) -> np.ndarray:
        return Hazards(self._spans, self._values, own).log_likelihood(behaviour)

    def _frailty(self, score: np.ndarray) -> np.ndarray:
        value = np.maximum(self._quantiles.value(score), -200)
        if self._study.model.frailty == "beta":
            return special.expit(np.minimum(value, 30))
        return np.exp(value)
