"""The likelihood of a tiny trial, written from the paper's equations with SciPy alone.

It shares no code and no method with vestan: dense even grids in the normal scores, and
quantile functions instead of distribution functions.
"""

import numpy as np
from scipy import special, stats

SCORES = np.linspace(-7, 7, 701)
EFFECTS = np.linspace(-6, 6, 81)


def log_likelihood(model, table, values):
    total = 0.0
    prior = stats.norm.pdf(EFFECTS) * (EFFECTS[1] - EFFECTS[0])
    for _, rows in table.groupby("subject"):
        if model.reports == "exact":
            total += sum(np.log(_exact(model, row, values)) for row in rows.itertuples())
            continue
        joint = np.outer(prior, prior)
        rate_kernel, share_kernel = kernel(values["rho"]), kernel(values.get("gamma", 0))
        for row in rows.itertuples():
            joint *= rate_kernel @ interval(model, row, values) @ share_kernel.T
        total += np.log(joint.sum())
    return total


def kernel(correlation):
    mean = np.sqrt(correlation) * EFFECTS[:, None]
    return stats.norm.pdf(SCORES, mean, np.sqrt(1 - correlation)) * (SCORES[1] - SCORES[0])


def interval(model, row, values):
    own = "" if model.preset == "vax004" else f"[{row.incarcerated}]"
    tail = special.ndtr(-SCORES)
    if model.rate == "lognormal":
        rate = np.exp(values[f"mu{own}"] + np.sqrt(values[f"sigma2{own}"]) * SCORES)
    else:
        rate = stats.gamma.isf(tail, values[f"rate_shape{own}"], scale=values[f"rate_scale{own}"])
    mean = rate[:, None] * row.days
    if model.reports == "poisson":
        density = stats.poisson.pmf(row.contacts, mean)
    else:
        density = stats.nbinom.pmf(row.contacts, values["phi"], 1 / (1 + mean / values["phi"]))
    share = np.zeros((1, len(SCORES)))
    if model.subset:
        share = stats.beta.isf(tail, values[f"alpha{own}"], values[f"beta{own}"])[None]
    density = density * stats.binom.pmf(row.subset if model.subset else 0, row.contacts, share)

    def escape(outside, inside):
        return np.exp(-mean * (share * inside + (1 - share) * outside))

    return density * _outcome(model, row, values, escape) if model.outcome else density


def _exact(model, row, values):
    subset = row.subset if model.subset else 0

    def escape(outside, inside):
        return (1 - outside) ** (row.contacts - subset) * (1 - inside) ** subset

    return _outcome(model, row, values, escape)


def _outcome(model, row, values, escape):
    def chance(index, prevalence, ratio):
        odds = values[f"p0{index}"] / (1 - values[f"p0{index}"])
        odds *= ratio * (1 - values[f"ve{index}"]) ** row.vaccine
        return prevalence * odds / (1 + odds)

    if model.preset == "vax004":
        outside, inside = (chance("", model.prevalence, r) for r in (1, values.get("or_condom", 1)))
        return 1 - escape(outside, inside) if row.infected else escape(outside, inside)
    prison = values["or_incarceration"] ** row.incarcerated
    if model.preset == "vax003":
        escaped = escape(0, chance("", model.prevalence, prison))
        return 1 - escaped if row.infected else escaped
    e, b = (chance(f"[{s}]", model.prevalence[s], prison) for s in "EB")
    both = escape(0, 1 - (1 - e) * (1 - b))
    return {"": both, "E": escape(0, b) - both, "B": escape(0, e) - both, "U": 1 - both}[
        row.subtype
    ]
