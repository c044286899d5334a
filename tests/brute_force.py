"""The likelihood of a tiny trial, written from the paper's equations with SciPy alone.

It shares no code and no method with vestan: dense even grids in the normal scores, quantile
functions instead of distribution functions, explicit sums over the counts in a range, and
differences of chances of escape where vestan has sums of terms.
"""

import itertools
import math
import re
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import vestan
from vestan.model.study import prepare

SCORES = np.linspace(-7, 7, 701)
EFFECTS = np.linspace(-6, 6, 81)
PEOPLE = np.linspace(-6, 6, 37)  # normal scores of a frailty
LAST_COUNT = 4000  # of an open range. Its remaining mass is counted there.


def log_likelihood(model, table, values):
    return sum(by_subject(model, table, values))


def by_subject(model, table, values):
    origins = _origins(model, table)
    for _, rows in _centred(table, values).groupby("subject"):
        rows = _timed(model, rows.assign(time=rows["days"].cumsum() - rows["days"] / 2))
        reports = [[_reports(model, row, values) for row in own] for own in _by_type(model, rows)]
        yield np.log(
            sum(
                chance * _given_markers(model, _by_type(model, filled), reports, values)
                for chance, filled in _markers(rows, origins, values)
            )
        )


def _by_type(model, rows):
    rows = rows.to_dict("records")
    return [[_of_type(model, row, name) for row in rows] for name in model.types or [""]]


def _given_markers(model, by_type, densities, values):
    return sum(
        weight * sign * _escaping(model, by_type, densities, values, person, strains)
        for weight, person in _people(model, by_type[0][0], values)
        for sign, strains in _outcome(model, by_type[0], values)
    )


def _timed(model, rows):
    """With the share of each row that counts, and the share of it in which the outcome came."""
    if not model.outcome:
        return rows
    days, end, day = rows["days"], rows["days"].cumsum(), model.from_day or 0
    if model.timing == "event":
        counted = ((end - day) / days).clip(0, 1)
        last = np.where(rows["infected"] == 1, np.minimum(counted, 1 / days), counted)
    else:
        tests = [0, *end[rows["infected"].notna()]]
        start = min((each for each in tests if each >= day), default=np.inf)
        counted = last = (end - days >= start).astype(float)
    infected = rows["infected"].mask((counted == 0) & (rows["infected"] == 1), 0)
    return rows.assign(counted=counted, last=last, infected=infected)


def _origins(model, table):
    """Of each column in mi(). Where its effect starts is a choice, and no part of the model."""
    if "mi(" not in (model.formula or ""):
        return {}
    return {
        m.column: m.variable for m in prepare(model, vestan.check(model, table)).regression.markers
    }


def _markers(rows, origins, values):
    """Each value that a subject's markers may have, with its chance or density."""
    if not origins:
        yield 1, rows
        return
    (name, variable), *later = origins.items()
    row, cell = SimpleNamespace(**rows.iloc[0]), str(rows[name].iloc[0])

    def predicted(kind, *level):
        total = values[f"mi_{kind}_{name}{_index(level)}"]
        for key, slope in values.items():
            if key.startswith(f"mi_slope_{name}[{''.join(f'{each},' for each in level)}"):
                column, _, wanted = key[:-1].split("[")[1].split(",")[-1].partition("=")
                column = {"incarceration": "incarcerated"}.get(column, column)
                own = _arm(row) != "control" if column == "vaccine" else getattr(row, column)
                total += slope * (own == wanted if wanted else own)
        return total

    if variable.of_vaccinees and _arm(row) == "control":
        options = [(1, variable.levels[0] if variable.levels else 0)]
    elif variable.levels:
        chances = special.softmax([0, *(predicted("log_odds", k) for k in variable.levels[1:])])
        options = [
            each for each in zip(chances, variable.levels, strict=True) if cell in ("", each[1])
        ]
    else:
        normal = stats.norm(predicted("mean"), values[f"mi_sd_{name}"])
        low, high = normal.ppf([1e-8, 1 - 1e-8])
        if cell[:1] in ("", "<", ">"):
            low, high = (
                float(cell[1:]) if cell[:1] == s else end for s, end in ((">", low), ("<", high))
            )
            nodes, steps = special.roots_sh_legendre(32)
            x = low + (high - low) * nodes
            options = zip(normal.pdf(x) * steps * (high - low), x - variable.origin[0], strict=True)
        else:
            options = [(normal.pdf(float(cell)), float(cell) - variable.origin[0])]
    for chance, value in options:
        for more, filled in _markers(rows.assign(**{name: value}), dict(later), values):
            yield chance * more, filled


def _centred(table, values):
    """Numbers other than 0 and 1 have their effects from their mean over subjects at entry."""
    names = {column for name in values if "mi(" not in name for column in _term(name)[1]}
    numbers = table.select_dtypes("number")
    moved = [c for c in names & set(numbers) if not numbers[c].isin([0, 1]).all()]
    return table.assign(**(table[moved] - table.drop_duplicates("subject")[moved].mean()))


def _term(name):
    """What a coefficient acts on, its columns and its index."""
    found = re.fullmatch(
        r"(or_|rate_ratio_)([\w:]+)(?:\[(.*)\])?", re.sub(r"mi\((\w+)\)", r"\1", name)
    )
    if not found or found[2] in ("condom", "waning", "incarceration"):
        return "", [], []
    return found[1], found[2].split(":"), found[3].split(",") if found[3] else []


def kernel(correlation, given=EFFECTS, scores=SCORES):
    mean = np.sqrt(correlation) * given[:, None]
    return stats.norm.pdf(scores, mean, np.sqrt(1 - correlation)) * (scores[1] - scores[0])


def interval(model, row, values):
    """The probability of the report and the outcome, by the rate's score and the share's."""
    row = _of_type(model, row._asdict(), "")
    density, *behaviour = _reports(model, row, values)
    return density * sum(
        sign * _escape(model, row, values, _AVERAGE, strains[0], *behaviour)
        for sign, strains in _outcome(model, [row], values)
    )


def _of_type(model, row, name):
    """The row with one type's columns under the plain names."""
    own = {key.removesuffix(f"_{name}"): value for key, value in row.items()}
    flags = {"has_subset": True} if model.subset and ("subset" in own or "sharing" in own) else {}
    return SimpleNamespace(**own, **flags, type=[name] if name else [])


def _outcome(model, rows, values):
    """The subject's outcome as a signed sum. Each part lists the strains escaped in each row."""
    every = [[strain] for strain in model.strains] or [[]]
    if not model.outcome:
        return [(1, [[]] * len(rows))]
    negative = max((k + 1 for k, row in enumerate(rows) if row.infected == 0), default=0)

    def since_then(strains):
        return [every] * negative + [strains] * (len(rows) - negative)

    def only(strain, weight):
        others = [each for each in every if each != [strain]]
        return [(weight, since_then(others)), (-weight, since_then(every))]

    if rows[-1].infected != 1:
        return [(1, since_then([]))]
    typed = 1 - values.get("untyped", 0)
    if model.strains and rows[-1].subtype != "U":
        return only(rows[-1].subtype, typed)
    singles = [part for s in model.strains if model.models_typing for part in only(s, -typed)]
    return [(1, since_then([])), (-1, since_then(every)), *singles]


_AVERAGE = SimpleNamespace(z=1, p0=None, susceptible=1, partner=None)


def _people(model, row, values):
    """Each kind of person that the subject may be, with its probability."""
    weights, tail = special.softmax(-(PEOPLE**2) / 2), special.ndtr(-PEOPLE)
    frailties = [(1, {})]
    if model.frailty == "beta":
        mean = values[f"p0{_index([getattr(row, model.by)] if model.by else [])}"]
        size = 1 / values["p0_icc"] - 1
        own = stats.beta.isf(tail, mean * size, (1 - mean) * size)
        frailties = [(w, {"p0": p0}) for w, p0 in zip(weights, own, strict=True)]
    elif model.frailty:
        variance = values.get("frailty", model.frailty)
        own = stats.gamma.isf(tail, 1 / variance, scale=variance)
        frailties = [(w, {"z": z}) for w, z in zip(weights, own, strict=True)]
    at_risk = 1 - values.get("immune", 0)
    if model.protection != "leaky" and _arm(row) != "control":
        cell = [getattr(row, model.by)] if model.by else []
        at_risk *= 1 - values[f"protected{_index(cell + _vaccine(row))}"]
    partners = [(1, None)]
    if model.partner:
        strains = model.strains or [None]
        chances = np.array([_prevalence(model, row, values, [s] if s else []) for s in strains])
        partners = [
            (np.where(status, chances, 1 - chances).prod(), dict(zip(strains, status, strict=True)))
            for status in itertools.product((0, 1), repeat=len(strains))
        ]
    for (w, frailty), (v, partner) in itertools.product(frailties, partners):
        yield at_risk * w * v, SimpleNamespace(**{**vars(_AVERAGE), **frailty, "partner": partner})
    if at_risk < 1:
        yield 1 - at_risk, SimpleNamespace(**{**vars(_AVERAGE), "susceptible": 0})


def _escaping(model, by_type, densities, values, person, strains):
    """The chance of all of a subject's reports, and of escaping these strains in each row."""
    prior, by_factor = kernel(0, scores=EFFECTS)[0], 1
    for rows, reports in zip(by_type, densities, strict=True):
        tables = [
            density * _escape(model, row, values, person, own, *behaviour)
            for row, (density, *behaviour), own in zip(rows, reports, strains, strict=True)
        ]
        rho, gamma = (values.get(f"{k}{_index(rows[0].type)}", 0) for k in ("rho", "gamma"))
        if model.reports == "exact":
            by_factor = by_factor * np.prod(tables)
        elif model.correlation == "ar1":
            mass = np.outer(kernel(0)[0], kernel(0)[0]) * tables[0]
            for table in tables[1:]:
                mass = table * (kernel(rho**2, SCORES).T @ mass @ kernel(gamma**2, SCORES))
            by_factor = mass.sum()
        else:
            joint = np.prod([kernel(rho) @ table @ kernel(gamma).T for table in tables], axis=0)
            by_factor = by_factor * (
                kernel(values.get("rho_types", 0), scores=EFFECTS) @ joint @ prior
            )
    return (prior * by_factor).sum() / prior.sum()


def _rate(model, values, own):
    if model.rate == "gamma":
        shape, scale = values[f"rate_shape{own}"], values[f"rate_scale{own}"]
        return stats.gamma.isf(special.ndtr(-SCORES), shape, scale=scale)
    standard = SCORES
    if model.rate == "mixture":
        w, between, ratio = (values[f"mixture_{k}{own}"] for k in ("weight", "separation", "ratio"))
        weights = np.array([1 - w, w])
        means = np.array([-w, 1 - w]) * np.sqrt(between / weights.prod())
        sds = np.array([1, ratio]) * np.sqrt((1 - between) / (weights @ [1, ratio**2]))

        def miss(x, score):
            side = 1 if score < 0 else -1
            return (
                side * special.ndtri(weights @ special.ndtr(side * (x - means) / sds) + 1e-300)
                - score
            )

        standard = np.array([optimize.bisect(miss, -20, 20, (score,)) for score in SCORES])
    return np.exp(values[f"mu{own}"] + np.sqrt(values[f"sigma2{own}"]) * standard)


def _ratio(row, values, prefix, block=None):
    """Of the terms with that prefix: with a `block` those of the vaccine, and else the others."""
    ratio = 1
    for name, value in values.items():
        own, columns, index = _term(name)
        if own != prefix or (block is not None) != (own == "or_" and "vaccine" in columns):
            continue
        power, levels = 1, list(block or [])
        for column in columns:
            cell = row.time / 365.25 if column == "follow_up" else getattr(row, column)
            if column == "vaccine":
                levels += _vaccine(row) if own == "or_" else [_arm(row)]
            elif isinstance(cell, str):
                levels.append(cell)
            else:
                power *= cell
        ratio *= value**power if levels == index else 1
    return ratio


def _window(model, row):
    return getattr(row, model.recall) if isinstance(model.recall, str) else model.recall or row.days


def _reports(model, row, values):
    """Their probability by the rate's score and the share's, and those rates and shares."""
    if model.reports == "exact":
        return 1, None, None
    group = [row.incarcerated] if model.preset.startswith("vax003") else []
    if model.behaviour_by:
        group += [
            _arm(row) if model.behaviour_by == "vaccine" else getattr(row, model.behaviour_by)
        ]
    own, of_type = _index(row.type + group), _index(row.type)
    rate = _rate(model, values, own)[:, None] * _ratio(row, values, "rate_ratio_")
    share = np.zeros((1, len(SCORES)))
    if hasattr(row, "has_subset"):
        share = stats.beta.isf(special.ndtr(-SCORES), values[f"alpha{own}"], values[f"beta{own}"])[
            None
        ]

    def counts(mean, phi):
        return stats.nbinom(phi, 1 / (1 + mean / phi)) if phi else stats.poisson(mean)

    factor = model.report_factor
    factor = factor.get(_arm(row), 1) if isinstance(factor, dict) else factor
    if model.validation:
        factor = values[f"report_factor{_index(row.type + [_arm(row)] * model.bias_by_arm)}"]
    reported = rate * _window(model, row) * factor
    count = counts(reported, values.get(f"phi{of_type}"))
    n, low, high = (np.array(each)[:, None] for each in zip(*_allowed(model, row), strict=True))
    of_count = np.where(n.T == LAST_COUNT, count.sf(LAST_COUNT - 1), count.pmf(n.T))
    of_subset = stats.binom.pmf(low, n, share)
    if (high > low).any():
        of_subset = stats.binom.cdf(high, n, share) - stats.binom.cdf(low - 1, n, share)
    density = of_count @ of_subset

    others = {"true": counts(rate * row.days, None)} if model.validation else {}
    if model.second_report:
        others["second"] = counts(
            reported * values[f"second_factor{of_type}"], values[f"phi_second{of_type}"]
        )
    for name, count in others.items():
        n, m = getattr(row, f"{name}_contacts"), getattr(row, f"{name}_subset", np.nan)
        if not np.isnan(n):
            density = density * count.pmf(n) * (1 if np.isnan(m) else stats.binom.pmf(m, n, share))
    return density, rate, share


def _allowed(model, row):
    """Each count that the report allows, with the smallest and the largest subset."""
    if hasattr(row, "frequency"):
        cuts = model.category_cuts.get("frequency", (1 / 7, 1))
        weekly, daily = (math.ceil(round(cut * _window(model, row), 9)) for cut in cuts)
        ends = {"none": (0, 0), "<1/week": (1, weekly - 1), "weekly": (weekly, daily - 1)}
        first, last = ends.get(row.frequency, (daily, LAST_COUNT))
    else:
        first, last = _ends(row.contacts)
    for n in range(first, last + 1):
        if not hasattr(row, "has_subset") or (n == 0 and hasattr(row, "sharing")):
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


def _vaccine(row):
    return [] if _arm(row) == "vaccine" else [row.vaccine]


def _prevalence(model, row, values, strain):
    prevalence = model.prevalence[strain[0]] if strain else model.prevalence
    if isinstance(prevalence, str):
        return values.get(f"prevalence{_index(strain)}") or getattr(row, prevalence)
    return prevalence


def _escape(model, row, values, person, strains, rate, share):
    """The chance of escaping all until the outcome's part of a row, and then these strains."""
    counted, last = getattr(row, "counted", 1), getattr(row, "last", 1)
    found = _escape_whole(model, row, values, person, strains, rate, share) ** last
    if counted > last:
        every = [[strain] for strain in model.strains] or [[]]
        found = found * _escape_whole(model, row, values, person, every, rate, share) ** (
            counted - last
        )
    return found


def _escape_whole(model, row, values, person, strains, rate, share):
    """The chance of escaping these strains in one row."""
    outside, inside, hazard = 1, 1, 0
    for strain in strains if person.susceptible else []:
        if model.preset.startswith("vax003"):
            inside *= 1 - _chance(
                model, row, values, person, strain, values["or_incarceration"] ** row.incarcerated
            )
        else:
            condom = values["or_condom"] if hasattr(row, "has_subset") else 1
            outside *= 1 - _chance(model, row, values, person, strain, 1)
            inside *= 1 - _chance(model, row, values, person, strain, condom)
        if model.background and row.type == list(model.types[:1]):
            part = model.prevalence[strain[0]] / sum(model.prevalence.values()) if strain else 1
            daily = values["background"] / (row.days if model.dose else 365.25)
            hazard += daily * part * person.z * _leaky(model, row, values, strain)
    known = "" if model.reports == "exact" else "true_" if model.validation else None
    if known is not None and not np.isnan(n := getattr(row, f"{known}contacts")):
        m = getattr(row, f"{known}subset") if hasattr(row, "has_subset") else 0
        return outside ** (n - m) * inside**m * np.exp(-hazard * row.days)
    return np.exp(-row.days * (hazard + rate * (1 - share * inside - (1 - share) * outside)))


def _leaky(model, row, values, strain):
    """The vaccine's odds ratio."""
    if _arm(row) == "control" or model.protection == "all-or-none":
        return 1
    block, period, ratio = strain + row.type * model.ve_by_type, [], 1
    if model.waning == "trend":
        ratio = values[f"or_waning{_index(block + _vaccine(row))}"] ** (row.time / 365.25)
    elif model.waning:
        (cut,) = model.waning
        period = [f"0-{cut:g}" if row.time < cut else f"{cut:g}+"]
    stratum = [getattr(row, model.by)] if model.by else []
    ratio *= _ratio(row, values, "or_", block)
    return ratio * (1 - values[f"ve{_index(block + stratum + _vaccine(row) + period)}"])


def _chance(model, row, values, person, strain, ratio):
    """That one contact infects with a strain. `ratio` is the effect of the kind of contact."""
    ratio *= _leaky(model, row, values, strain) * _ratio(row, values, "or_")
    for column in re.findall(r"\| *(\w+)", model.formula or ""):
        site, half = f"{column}[{getattr(row, column)}]", -0.5 if _arm(row) == "control" else 0.5
        ratio *= np.exp(values[f"r_{site}"] + half * values.get(f"r_vaccine:{site}", 0))
    stratum = [getattr(row, model.by)] if model.by else []
    p0 = values[f"p0{_index(strain + row.type + stratum)}"] if person.p0 is None else person.p0
    p = {
        "logit": p0 * ratio / (1 - p0 + p0 * ratio),
        "cloglog": 1 - (1 - p0) ** ratio,
        "log": p0 * ratio,
    }[model.link]
    infectious = _prevalence(model, row, values, strain)
    if model.partner in ("steady", *(f"steady={name}" for name in row.type)):
        infectious = person.partner[strain[0] if strain else None]
    dose = getattr(row, model.dose) if model.dose else 1
    return infectious * (1 - (1 - p) ** (person.z * dose))
