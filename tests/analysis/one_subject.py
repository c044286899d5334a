"""One control or vaccinee's posterior, by weighting draws from the prior. NumPy and SciPy alone.

The true counts are drawn and never summed out. Shares are Beta(alpha, 1), and gamma rates have the
shape 1, so that their quantiles are closed forms.
"""

import numpy as np
import pandas as pd
from scipy import special, stats


def weighted_draws(model, rows, values, size, rng):
    """Every latent quantity by name, as arrays of draws by intervals or by 1, and the weights."""
    found = _people(model, rows, values, size, rng)
    weight = _markers(rows, values, found, size, rng)
    factor, strains = rng.standard_normal((size, 1)), model.strains or [""]
    log_escape = dict.fromkeys(strains, 0)
    for own in model.types or [""]:
        drawn, likelihood = _contacts(model, rows, values, own, factor, rng)
        found |= {_column(name, own): each for name, each in drawn.items()}
        weight *= likelihood
        parts = _parts(model, rows, drawn, rng)
        for s in strains if model.outcome else []:
            log_escape[s] += np.hstack(
                [_log_escape(model, rows, values, found, part, own, s) for part in parts]
            )
    if model.outcome:
        for s in strains if model.background else []:
            part = model.prevalence[s] / sum(model.prevalence.values()) if s else 1
            days = _shares(model, rows) * (365.25 if model.dose else rows["days"].to_numpy())
            hazard = np.hstack(values["background"] * part * _leaky(rows, values, s) * days)
            z = 1 if model.frailty == "beta" else found.get("frailty", 1)
            log_escape[s] = log_escape[s] - hazard / 365.25 * z
        at_risk = np.logical_not(found.get("immune", False) | found.get("protected", False))
        weight *= _outcome(model, rows, values, {s: at_risk * v for s, v in log_escape.items()})
    return found, weight / weight.sum()


def _shares(model, rows):
    """Of each interval: that which counts, and if infections are dated, the last day apart."""
    days, start = rows["days"].to_numpy(), (rows["days"].cumsum() - rows["days"]).to_numpy()
    if model.timing != "event":
        return np.array([start >= (model.from_day or 0)], dtype=float)
    last_day = (rows["infected"] == 1).to_numpy() / days
    return np.array(
        [np.clip((start + days - (model.from_day or 0)) / days, 0, 1) - last_day, last_day]
    )


def _parts(model, rows, drawn, rng):
    """The counts in each of those. A contact falls on any day, unless the counts are exact."""
    shares, n, m = _shares(model, rows), drawn["true_contacts"], drawn["true_subset"]
    outside, inside = shares[:, None] * (n - m), shares[:, None] * m
    if model.timing == "event" and model.reports != "exact":
        chances = np.vstack([shares, 0 * shares[0]]).T  # the last takes what is left
        outside, inside = (
            np.moveaxis(rng.multinomial(each.astype(int), chances), -1, 0)[:2]
            for each in (n - m, m)
        )
    pairs = zip(outside, inside, strict=True)
    return [{"true_contacts": a + b, "true_subset": b} for a, b in pairs]


def _markers(rows, values, found, size, rng):
    """Add the markers and their `ratio`, with that of the site. Returns the weights."""
    ratio, weight = np.exp(values.get("r_site[a]", 0) + values.get("r_vaccine:site[a]", 0) / 2), 1
    if "gene" in rows:
        found["mi_gene[y]"] = rng.random((size, 1)) < special.expit(values["mi_log_odds_gene[y]"])
        found["mi_gene[n]"] = ~found["mi_gene[y]"]
        ratio = ratio * values["or_mi(gene)[y]"] ** found["mi_gene[y]"]
    if "titre" in rows:
        slope = values.get("mi_slope_titre[gene=y]", 0) * found.get("mi_gene[y]", 0)
        titre = rng.normal(values["mi_mean_titre"] + slope, values["mi_sd_titre"], (size, 1))
        found["mi_titre"], cell = titre, rows["titre"].iloc[0]
        ratio = ratio * values["or_vaccine:mi(titre)"] ** (titre - values["origin"])
        weight = titre[:, 0] < float(cell[1:] or "inf")
    found["ratio"] = ratio
    return weight * np.ones(size)


def _column(name, own):
    return f"{name}_{own}" if own else name


def _value(values, kind, *index, default=None):
    index = ",".join(filter(None, index))
    return values.get(f"{kind}[{index}]", values.get(kind, default))


def _people(model, rows, values, size, rng):
    found, shape = {}, (size, 1)
    if model.frailty == "beta":
        total = 1 / values["p0_icc"] - 1
        found["frailty"] = rng.beta(values["p0"] * total, (1 - values["p0"]) * total, shape)
    elif model.frailty:
        variance = values.get("frailty", model.frailty)
        found["frailty"] = rng.gamma(1 / variance, variance, shape)
    for name, applies in (("immune", 1), ("protected", rows["vaccine"].iloc[0])):
        if name in values:
            found[name] = rng.random(shape) < values[name] * applies
    for s in (model.strains or [""]) if model.partner else []:
        own = rng.random(shape) < (model.prevalence[s] if s else model.prevalence)
        found[_column("partner_infectious", s)] = own
        found["partner_infectious"] = found.get("partner_infectious", False) | own
    return found


def _scores(model, correlation, effect, length, rng):
    noise = rng.standard_normal((len(effect), length))
    if model.correlation == "ar1":
        lag = np.abs(np.subtract.outer(range(length), range(length)))
        return noise @ np.linalg.cholesky(correlation**lag).T
    return np.sqrt(correlation) * effect + np.sqrt(1 - correlation) * noise


def _contacts(model, rows, values, own, factor, rng):
    size, days = len(factor), rows["days"].to_numpy()

    def column(name):
        cells = rows.get(_column(name, own), pd.Series(np.nan, rows.index))
        return cells.to_numpy(float)

    def value(kind, default=None):
        return _value(values, kind, own or "0", default=default)

    has_subset = _column("subset", own) in rows
    if model.reports == "exact":
        counts = [
            np.nan_to_num(column(name)) * np.ones((size, 1)) for name in ("contacts", "subset")
        ]
        return dict(zip(("true_contacts", "true_subset"), counts, strict=True)), 1
    tie, effects = values.get("rho_types", 0), rng.standard_normal((2, size, 1))
    effect = np.sqrt(tie) * factor + np.sqrt(1 - tie) * effects[0]
    score = _scores(model, value("rho", 0), effect, len(rows), rng)
    if model.rate == "gamma":
        rate = -value("rate_scale") * special.log_ndtr(-score)
    else:
        rate = np.exp(value("mu") + np.sqrt(value("sigma2")) * score)
    for name in model.rate_covariates:
        rate = rate * values[f"rate_ratio_{name}"] ** rows[name].to_numpy()
    rate = rate * values.get("rate_ratio_vaccine[vaccine]", 1) ** rows["vaccine"].to_numpy()
    share = np.zeros(rate.shape)
    if has_subset:
        score = _scores(model, value("gamma", 0), effects[1], len(rows), rng)
        share = special.ndtr(score) ** (1 / value("alpha"))
    reported = rate * (model.recall or days) * value("report_factor", model.report_factor)
    weight = np.ones(size)
    for prefix, mean, phi in (
        ("", reported, value("phi")),
        ("true_", rate * days, None),
        ("second_", reported * value("second_factor", 1), value("phi_second")),
    ):
        for t, (n, m) in enumerate(
            zip(*map(column, (f"{prefix}contacts", f"{prefix}subset")), strict=True)
        ):
            if np.isfinite(n) and phi:
                weight *= stats.nbinom.pmf(n, phi, phi / (phi + mean[:, t]))
            elif np.isfinite(n):
                weight *= stats.poisson.pmf(n, mean[:, t])
            if np.isfinite(m):
                weight *= share[:, t] ** m * (1 - share[:, t]) ** (n - m)
    known, n = np.isfinite(column("true_contacts")), rng.poisson(rate * days)
    m = np.where(known, np.nan_to_num(column("true_subset")), rng.binomial(n, share))
    n = np.where(known, column("true_contacts"), n)
    return {"true_contacts": n, "true_subset": m, "rate": rate, "share": share}, weight


def _leaky(rows, values, strain, own=""):
    ve = _value(values, "ve", strain, own, default=_value(values, "ve", strain, default=0))
    return 1 - ve * rows["vaccine"].to_numpy()


def _log_escape(model, rows, values, people, drawn, own, strain):
    if model.dose:
        hazard = values["dose_hazard"] * rows["dose"].to_numpy() * _leaky(rows, values, strain)
        return -hazard * people["ratio"] * people.get("frailty", 1) * drawn["true_contacts"]
    p0 = people["frailty"] if model.frailty == "beta" else _value(values, "p0", strain, own)
    z = 1 if model.frailty == "beta" else people.get("frailty", 1)
    infectious = model.prevalence[strain] if strain else model.prevalence
    if model.partner in ("steady", f"steady={own}"):
        infectious = people[_column("partner_infectious", strain)]
    n, m, total = drawn["true_contacts"], drawn["true_subset"], 0
    outside = 0 if model.traits.only_subset_infects else n - m
    for count, effect in ((outside, 1), (m, values.get("or_condom", 1))):
        ratio = effect * _leaky(rows, values, strain, own) * people["ratio"]
        p = p0 * ratio / (1 - p0 + p0 * ratio)
        total = total + special.xlog1py(count, infectious * ((1 - p) ** z - 1))
    return total


def _outcome(model, rows, values, log_escape):
    """Given the counts, the strains are independent."""
    negative = np.flatnonzero(rows["infected"] == 0).max(initial=-1) + 1
    if model.timing == "event":  # the last days come after all the intervals
        negative = len(rows)
    earlier = np.exp(sum(each[:, :negative].sum(axis=1) for each in log_escape.values()))
    if rows["infected"].iloc[-1] != 1:
        return earlier
    escape = {s: np.exp(each[:, negative:].sum(axis=1)) for s, each in log_escape.items()}
    only = {
        s: (1 - escape[s]) * np.prod([q for other, q in escape.items() if other != s], axis=0)
        for s in escape
    }
    subtype = rows["subtype"].iloc[-1] if model.strains else "U"
    if subtype != "U":
        return earlier * only[subtype]
    typed = (1 - values["untyped"]) * sum(only.values()) if model.models_typing else 0
    return earlier * np.maximum(1 - np.prod(list(escape.values()), axis=0) - typed, 0)
