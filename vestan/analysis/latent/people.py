"""The latent pass's update of each subject's frailty, susceptibility, partner and markers."""

import itertools
from collections.abc import Mapping

import numpy as np
from scipy import special

from vestan.analysis.latent.infections import Hazards, Spans
from vestan.analysis.latent.markers import Markers, names_of
from vestan.analysis.latent.scores import TABLE_SCORES, Quantiles
from vestan.model import timing
from vestan.model.components import doses, marginals, people
from vestan.model.components.behaviour import Behaviour
from vestan.model.components.people import People
from vestan.model.regression.predictors import Predictors
from vestan.model.study import Study
from vestan.trial.columns import of_type

_PERSISTENCE = (0.0, 0.85)  # of a frailty's score in its proposals: from the prior, and nearby


def subject_quantities(study: Study) -> list[str]:
    """What the model lets subjects differ in."""
    model = study.model
    present = {
        "frailty": model.frailty,
        "immune": model.immune,
        "protected": model.protection != "leaky",
        **{of_type("partner_infectious", s): model.partner for s in ("", *model.strains)},
    }
    markers = [name for marker in study.regression.markers for name in names_of(marker)]
    return [name for name, modelled in present.items() if modelled] + markers


class Subjects:
    """`now` is where the sampler stands.

    A frailty is held as its normal score, which stays plausible when the parameters jump. With
    doses it is summed out instead, and drawn last: a large dose leaves it little room to move.
    """

    def __init__(self, spans: Spans, rng: np.random.Generator) -> None:
        self._spans, self._study, self._rng = spans, spans.study, rng
        self._score, self.now = np.zeros(spans.study.n_subjects), People()
        self.markers = Markers(spans.study, rng)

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
        elif model.sums_over_frailty:
            variance = people.spread(model, values)
            table = marginals.RATES["gamma"].value(TABLE_SCORES, 1 / variance, variance)
            self._quantiles = Quantiles([table], np.zeros(len(first), dtype=np.intp))
        if model.sums_over_frailty:
            self.now = self.now._replace(frailty=self._frailty(self._score))

    def sweep(self, behaviour: Behaviour) -> None:
        """The onsets are summed out, so they must be drawn again afterwards."""
        if self._study.regression.markers:
            self.markers.sweep(
                self._values, lambda imputed: self._log_likelihood(self.now, behaviour, imputed)
            )
        current = self._draw_classes(behaviour)
        for persistence in _PERSISTENCE if self._study.model.sums_over_frailty else ():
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
        if self._study.model.dose and self._study.model.frailty:
            frailty = self._frailty_given_doses()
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
        found |= self.markers.quantities(self._values)
        return {name: found[name] for name in subject_quantities(self._study)}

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

    def _log_likelihood(
        self, own: People, behaviour: Behaviour, imputed: Predictors | None = None
    ) -> np.ndarray:
        imputed, model = imputed or self.markers.now, self._study.model
        if model.dose:
            escaped, at_onset = self._hazards_of_doses(own, imputed)
            return doses.log_outcome(escaped, at_onset, doses.variance_of(model, self._values))
        return Hazards(self._spans, self._values, own, imputed).log_likelihood(behaviour)

    def _hazards_of_doses(self, own: People, imputed: Predictors) -> list[np.ndarray]:
        """Of each subject: that which was escaped, and that in which the infection came."""
        study, susceptible = self._study, 1 if own.susceptible is None else own.susceptible
        hazard = doses.hazards(imputed, self._values)
        shares = timing.escaped_share(study), timing.onset_share(study)
        return [susceptible * np.bincount(study.subject, hazard * share) for share in shares]

    def _frailty_given_doses(self) -> np.ndarray:
        """Exactly. It is gamma, given how much of the last hazard was escaped before the onset."""
        escaped, at_onset = self._hazards_of_doses(self.now, self.markers.now)
        variance = doses.variance_of(self._study.model, self._values)
        rate = 1 / variance + escaped
        infection = -np.expm1(doses.log_escape(at_onset / (variance * rate), variance))
        # By inversion, of the distribution whose tail is (1 + hazard / rate) ** (-1 / variance).
        rate *= (1 - infection * self._rng.random(len(rate))) ** -variance
        return self._rng.gamma(1 / variance + (at_onset > 0)) / rate

    def _frailty(self, score: np.ndarray) -> np.ndarray:
        value = np.maximum(self._quantiles.value(score), -200)
        if self._study.model.frailty == "beta":
            return special.expit(np.minimum(value, 30))
        return np.exp(value)
