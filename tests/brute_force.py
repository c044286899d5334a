"""The likelihood of a tiny trial, written from the paper's equations with SciPy alone.

It shares no code and no method with vestan: dense even grids in the normal scores, quantile
functions instead of distribution functions, and explicit sums over the counts in a range.
"""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy import special, stats

SCORES = np.linspace(-7, 7, 701)
EFFECTS = np.linspace(-6, 6, 81)
LAST_COUNT = 4000  # of an open range. Its remaining mass is counted there.


def log_likelihood(model, table, values):
    return sum(by_subject(model, table, values))


def by_subject(model, table, values):
    prior = stats.norm.pdf(EFFECTS) * (EFFECTS[1] - EFFECTS[0])
    for _, rows in table.groupby("subject"):
        rows = rows.assign(time=rows["days"].cumsum() - rows["days"] / 2)
        if model.reports == "exact":
            yield sum(np.log(_exact(model, row, values)) for row in rows.itertuples())
            continue
        joint = np.outer(prior, prior)
        rate_kernel, share_kernel = kernel(values.get("rho", 0)), kernel(values.get("gamma", 0))
        for row in rows.itertuples():
            joint *= rate_kernel @ interval(model, row, values) @ share_kernel.T
        yield np.log(joint.sum())


def kernel(correlation):
    mean = np.sqrt(correlation) * EFFECTS[:, None]
    return stats.norm.pdf(SCORES, mean, np.sqrt(1 - correlation)) * (SCORES[1] - SCORES[0])


def interval(model, row, values):
    """The probability of the report and the outcome, by the rate's score and the share's."""
    group = [] if model.preset == "vax004" else [row.incarcerated]
    if model.behaviour_by:
        group += [
            _arm(row) if model.behaviour_by == "vaccine" else getattr(row, model.behaviour_by)
        ]
    own, tail = _index(group), special.ndtr(-SCORES)
    if model.rate == "lognormal":
        rate = np.exp(values[f"mu{own}"] + np.sqrt(values[f"sigma2{own}"]) * SCORES)
    else:
        rate = stats.gamma.isf(tail, values[f"rate_shape{own}"], scale=values[f"rate_scale{own}"])
    mean, factor = rate[:, None] * row.days, model.report_factor
    reported = mean * (factor.get(_arm(row), 1) if isinstance(factor, dict) else factor)
    count = stats.poisson(reported)
    if model.reports == "overdispersed":
        count = stats.nbinom(values["phi"], 1 / (1 + reported / values["phi"]))
    share = np.zeros((1, len(SCORES)))
    if model.subset:
        share = stats.beta.isf(tail, values[f"alpha{own}"], values[f"beta{own}"])[None]

    n, low, high = (np.array(each)[:, None] for each in zip(*_allowed(model, row), strict=True))
    of_count = np.where(n.T == LAST_COUNT, count.sf(LAST_COUNT - 1), count.pmf(n.T))
    of_subset = stats.binom.pmf(low, n, share)
    if (high > low).any():
        of_subset = stats.binom.cdf(high, n, share) - stats.binom.cdf(low - 1, n, share)
    density = of_count @ of_subset

    def escape(outside, inside):
        return np.exp(-mean * (share * inside + (1 - share) * outside))

    return density * _outcome(model, row, values, escape) if model.outcome else density


def _allowed(model, row):
    """Each count that the report allows, with the smallest and the largest subset."""
    if hasattr(row, "frequency"):
        cuts = model.category_cuts.get("frequency", (1 / 7, 1))
        weekly, daily = (math.ceil(round(cut * row.days, 9)) for cut in cuts)
        ends = {"none": (0, 0), "<1/week": (1, weekly - 1), "weekly": (weekly, daily - 1)}
        first, last = ends.get(row.frequency, (daily, LAST_COUNT))
    else:
        first, last = _ends(row.contacts)
    for n in range(first, last + 1):
        if not model.subset or (n == 0 and hasattr(row, "sharing")):
            low = high = 0
        elif hasattr(row, "sharing"):
            cuts = model.category_cuts.get("sharing", (1 / 3, 2 / 3))
            a, b = (n * Fraction(cut).limit_denominator(99) for cut in cuts)
            low, high = {
                "none": (0, 0),
                "occasionally": (1, math.ceil(a) - 1),
                "half": (math.ceil(a), math.floor(b)),
                "most": (math.floor(b) + 1, n - 1),
                "always": (n, n),
            }[row.sharing]
        else:
            low, high = _ends(row.subset)
        if low <= min(high, n):
            yield n, low, min(high, n)


def _ends(cell):
    if pd.isna(cell) or cell == "":
        return 0, LAST_COUNT
    low, _, high = str(cell).replace("+", f"-{LAST_COUNT}").partition("-")
    return int(low), int(high or low)


def _arm(row):
    return {0: "control", 1: "vaccine"}.get(row.vaccine, row.vaccine)


def _index(parts):
    return f"[{','.join(map(str, parts))}]" if parts else ""


def _exact(model, row, values):
    subset = row.subset if model.subset else 0

    def escape(outside, inside):
        return (1 - outside) ** (row.contacts - subset) * (1 - inside) ** subset

    return _outcome(model, row, values, escape)


def _chance(model, row, values, subtype, ratio):
    """That one contact infects with a subtype. `ratio` is the effect of the kind of contact."""
    cell = subtype + ([getattr(row, model.by)] if model.by else [])
    if _arm(row) != "control":
        arm = [] if _arm(row) == "vaccine" else [row.vaccine]
        period = []
        if model.waning == "trend":
            ratio *= values[f"or_waning{_index(subtype + arm)}"] ** (row.time / 365.25)
        elif model.waning:
            (cut,) = model.waning
            period = [f"0-{cut:g}" if row.time < cut else f"{cut:g}+"]
        ratio *= 1 - values[f"ve{_index(cell + arm + period)}"]
    for column in model.covariates:
        value = getattr(row, column)
        if isinstance(value, str):
            ratio *= values.get(f"or_{column}[{value}]", 1)
        else:
            ratio *= values[f"or_{column}"] ** value
    p0 = values[f"p0{_index(cell)}"]
    p = {
        "logit": p0 * ratio / (1 - p0 + p0 * ratio),
        "cloglog": 1 - (1 - p0) ** ratio,
        "log": p0 * ratio,
    }[model.link]
    prevalence = model.prevalence[subtype[0]] if subtype else model.prevalence
    if isinstance(prevalence, str):
        prevalence = values.get(f"prevalence{_index(subtype)}") or getattr(row, prevalence)
    return prevalence * p


def _outcome(model, row, values, escape):
    if model.preset == "vax004":
        outside, inside = (
            _chance(model, row, values, [], r) for r in (1, values.get("or_condom", 1))
        )
        return 1 - escape(outside, inside) if row.infected else escape(outside, inside)
    prison = values["or_incarceration"] ** row.incarcerated
    if model.preset == "vax003":
        escaped = escape(0, _chance(model, row, values, [], prison))
        return 1 - escaped if row.infected else escaped
    e, b = (_chance(model, row, values, [s], prison) for s in "EB")
    both = escape(0, 1 - (1 - e) * (1 - b))
    only_e, only_b = escape(0, b) - both, escape(0, e) - both
    if not model.double_infections:
        return {"": both, "E": only_e, "B": only_b, "U": 1 - both}[row.subtype]
    rows = {"": both, "E": (1 - values["untyped"]) * only_e, "B": (1 - values["untyped"]) * only_b}
    return rows.get(row.subtype, 1 - sum(rows.values()))
