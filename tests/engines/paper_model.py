"""The paper's joint distribution in scipy.stats, to test its sampler against."""

import dataclasses

import numpy as np
import pandas as pd
from scipy import special, stats

import vestan
from vestan.engines.paper.state import State
from vestan.model.study import prepare


def study_of(model, subjects, **columns):
    """Subjects with the same intervals. Validation is bypassed, so any outcome may follow any."""
    length = len(columns["days"])
    table = pd.DataFrame({k: np.resize(v, subjects * length) for k, v in columns.items()})
    table["subject"], table["interval"] = np.divmod(table.index, length)
    outcome = table.pop("outcome").to_numpy()
    study = prepare(model, vestan.read_trial(table.assign(infected=0, subtype="")))
    return dataclasses.replace(study, outcome=outcome)


def state_of(study, values, rng, **arrays):
    arrays = {name: np.resize(each, len(study.days)) for name, each in arrays.items()}
    return State(study, rng, dict(values), **arrays)


def by_group(study, values, kind):
    if study.model.preset == "vax004":
        return values[kind]
    return np.where(study.covariates[:, 0], values[f"{kind}[1]"], values[f"{kind}[0]"])


def rate_distribution(study, values):
    if study.model.rate == "gamma":
        shape, scale = (by_group(study, values, kind) for kind in ("rate_shape", "rate_scale"))
        return stats.gamma(shape, scale=scale)
    mu, sigma2 = (by_group(study, values, kind) for kind in ("mu", "sigma2"))
    return stats.lognorm(np.sqrt(sigma2), scale=np.exp(mu))


def share_distribution(study, values):
    return stats.beta(by_group(study, values, "alpha"), by_group(study, values, "beta"))


def outcome_probabilities(study, values, n, m):
    """Equations 4 and 6: escaped, infected and untyped, E, B."""
    model, vaccine = study.model, study.vaccine[:, 0]

    def escape(count, index, prevalence, ratio):
        odds = values[f"p0{index}"] / (1 - values[f"p0{index}"])
        odds = odds * ratio * (1 - values[f"ve{index}"]) ** vaccine
        return (1 - prevalence * odds / (1 + odds)) ** count

    if model.preset == "vax004":
        q = escape(m, "", model.prevalence, values["or_condom"]) * escape(
            n - m, "", model.prevalence, 1
        )
        return np.array([q, 1 - q])
    prison = values["or_incarceration"] ** study.covariates[:, 0]
    if model.preset == "vax003":
        q = escape(m, "", model.prevalence, prison)
        return np.array([q, 1 - q])
    e, b = (escape(m, f"[{s}]", model.prevalence[s], prison) for s in "EB")
    return np.array([e * b, 1 - e * b, b * (1 - e), e * (1 - b)])


def log_joint(state, values=None):
    """Equation 10 without the priors, for each subject, as a density of log rates and logits."""
    study, values, n, m = state.study, values or state.values, state.n, state.m
    rate, share = np.exp(state.log_rate), special.expit(state.logit_share)
    mean, length = rate * study.days, state.lengths[0]
    terms = stats.poisson.logpmf(n, mean) + stats.binom.logpmf(m, n, share)
    terms += stats.binom.logpmf(study.subset, study.contacts, share)
    if "phi" in values:
        delta = np.exp(state.log_delta)
        terms += (
            stats.gamma.logpdf(delta, values["phi"], scale=mean / values["phi"]) + state.log_delta
        )
        mean = delta
    terms += stats.poisson.logpmf(study.contacts, mean) + np.log(rate * share * (1 - share))
    with np.errstate(divide="ignore", invalid="ignore"):
        terms += np.log(np.choose(study.outcome, outcome_probabilities(study, values, n, m)))
    total = terms.reshape(-1, length).sum(axis=1)
    for distribution, x, correlation in (
        (rate_distribution(study, values), rate, values["rho"]),
        (share_distribution(study, values), share, values["gamma"]),
    ):
        score = stats.norm.ppf(distribution.cdf(x).clip(1e-300, 1 - 1e-16))
        copula = stats.multivariate_normal(cov=correlation + (1 - correlation) * np.eye(length))
        total += (distribution.logpdf(x) - stats.norm.logpdf(score)).reshape(-1, length).sum(axis=1)
        total += copula.logpdf(score.reshape(-1, length))
    return np.nan_to_num(total, nan=-np.inf)
