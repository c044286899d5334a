"""A model and its parameters in words."""

import numpy as np

from vestan.model.regression import formula
from vestan.model.regression.columns import Columns
from vestan.model.regression.expressions import FOLLOW_UP, TIME, columns_of
from vestan.model.regression.markers import Marker
from vestan.model.regression.regression import Regression
from vestan.model.spec.kinds import DERIVED, KINDS, WITH_DOSES, priors_of, row_name, squeezed
from vestan.model.spec.options import TABLE, Options, changed_options, listed, prevalences

RATIOS = {"logit": "odds ratio", "cloglog": "hazard ratio", "log": "risk ratio"}
NO_VERDICT = (
    "A protected share cannot be negative, so this model leans towards benefit whatever the data, "
    "and its intervals do not tell whether the vaccine works."
)


def describe(model: Options) -> str:
    lines = [f"Model {model.preset}"]
    lines += [f"  {name:<22} {text}" for name, text in option_texts(model).items()]
    lines.append("Priors")
    return "\n".join(
        lines + [f"  {name:<22} {prior}" for name, prior in prior_texts(model).items()]
    )


def option_texts(model: Options) -> dict[str, str]:
    texts = (
        {"prevalence": prevalence_text(model)} if model.outcome else {"infections": "not modelled"}
    )
    texts["reports"] = model.reports
    if model.reports != "exact":
        groups = " and ".join(filter(None, [*model.traits.grouping, model.behaviour_by]))
        texts["rate"] = model.rate + (f", by {groups}" if groups else "")
    texts["subset"] = f"contacts {model.traits.subset}" if model.subset else "not modelled"
    return texts | further_options(model)


def further_options(model: Options) -> dict[str, str]:
    """Those that are in use, of the options that no preset has."""
    rows = [(TABLE[name], value) for name, value in changed_options(model).items()]
    return {
        row.title: row.words(value) if callable(row.words) else row.words.format(value)
        for row, value in rows
        if row.title
    }


def prior_texts(model: Options, regression: Regression | None = None) -> dict[str, str]:
    """With the regression, an effect's prior is in the unit of its column."""
    texts, stated = {}, {squeezed(name.partition("[")[0]) for name in model.priors}
    scaled = _scaled_priors(regression) if regression else {}
    for name, prior in priors_of(model).items():
        kind = name.partition("[")[0]
        row, text = KINDS[str(row_name(kind))], str(prior)
        if kind == "p0" and model.centres_baseline:
            text += ", of the risk at the mean of all columns and arms"
        elif kind == "dose_hazard":
            name, text = "id50", _prior_of_id50(prior.second, regression)
        elif kind in ("alpha", "beta") and prior.family == "jeffreys":
            text = f"joint {text}"
        elif row.stan.startswith("theta_") and kind != "or_condom":
            if regression and kind not in scaled:
                continue  # a term that these data lack
            if squeezed(name) not in map(squeezed, model.priors):
                text = scaled.get(kind, text if kind == "ve" else f"{text}, scaled to its column")
                text += ", for the rest" if squeezed(kind) in stated else ""
        texts[row.support.scale.format(name)] = text
    for term in formula.group_terms(model):
        if term.by_arm:
            texts[f"cor_{term.name}"] = str(KINDS["cor_*"].prior)
    for marker in regression.markers if regression else []:
        texts |= _priors_of_marker(marker)
    if model.outcome and model.prevalence is not None:
        names = [f"prevalence[{strain}]" for strain in model.strains] or ["prevalence"]
        known = zip(names, prevalences(model), strict=True)
        texts |= {name: str(each.prior) for name, each in known if each.prior}
    return texts


def _prior_of_id50(log_sd: float, regression: Regression | None) -> str:
    where = "at the mean of all columns and arms"
    if regression is None:
        return f"log-normal around the doses' geometric mean, {where}"
    centre, extent = regression.doses
    median, spread = float(f"{np.exp(centre):.3g}"), np.hypot(log_sd, extent / 2)
    return f"Lognormal(median {median:g}, log sd {spread:.2g}), {where}"


def _priors_of_marker(marker: Marker) -> dict[str, str]:
    """See basis.py."""
    (level, _), *slopes = marker.coefficients()[0]
    centre, unit = sum(marker.variable.origin), marker.scale
    text = f"Normal({centre:.3g}, sd {unit * KINDS['mi_mean_*'].prior.second:.3g})"
    found = {level: text + (" at the mean of its columns" if slopes else "")}
    if slopes:
        sd = unit * KINDS["mi_slope_*"].prior.second
        found[slopes[0][0]] = f"Normal(0, sd {sd:.3g}) per sd of each orthogonal column"
    if marker.is_number:
        log_sd = KINDS["mi_sd_*"].prior.second
        found[f"mi_sd_{marker.name}"] = f"Lognormal(median {unit:.3g}, log sd {log_sd:g})"
    return found


def priors_in_words(model: Options, regression: Regression | None) -> str:
    alike: dict[str, list[str]] = {}
    for name, prior in prior_texts(model, regression).items():
        alike.setdefault(prior, []).append(name)
    return "; ".join(f"{', '.join(names)}: {prior}" for prior, names in alike.items())


def _scaled_priors(regression: Regression) -> dict[str, str]:
    """The default prior of each term."""
    found, sd = {}, KINDS["ve"].prior.second
    for columns in (regression.risk, regression.rate):
        kinds = np.array([each.kind.removeprefix("log_") for each in columns.coefficients])
        for term in columns.terms:
            if not (own := kinds == term.kind).any():
                continue
            rows = np.array(columns.basis)[own]
            block, variables = rows[:, own], [columns.variables[text] for text in term.variables]
            text = f"Normal(0, sd {sd * abs(block[0, 0]):.3g})"
            if any(len(each.origin) > 1 for each in variables):
                text = f"Normal(0, sd {sd:g}) per two standard deviations of each orthogonal column"
            elif np.tril(block, -1).any():
                text += " between any two levels"
            found[term.kind] = text + (" on average" if rows[:, ~own].any() else "")
    return found


def prevalence_text(model: Options) -> str:
    return "not given" if model.prevalence is None else listed(model.prevalence)


def section_of(name: str) -> str:
    return _described(name)[0]


def meaning(name: str, model: Options) -> str:
    kind, strains, ratio = name.partition("[")[0], model.strains, RATIOS[model.link]
    leaky = {"leaky": "1 - {}", "all-or-none": "share protected", "both": "1 - {} in the rest"}
    text = WITH_DOSES.get(kind) if model.dose else None
    return (text or _described(name)[1]).format(
        ratio=ratio,
        leaky=leaky[model.protection].format(ratio),
        column=kind[len(row_name(kind) or "") - 1 :],
        infectious="" if model.traits.challenges else "infectious ",
        contact=model.traits.contact,
        subset=model.traits.subset,
        pair="a subject's" if model.correlation == "exchangeable" else "successive",
        strains="subtype {} over {}".format(*strains)
        if len(strains) == 2
        else "two strains, as a ratio",
    )


def _described(name: str) -> tuple[str, str]:
    kind = name.partition("[")[0]
    if row := KINDS.get(row_name(kind) or ""):
        return row.section, row.meaning
    return DERIVED.get(kind, ("Added by you", ""))


def _reference_notes(model: Options, regression: Regression) -> list[str]:
    """Where the parameters of a model with covariates are evaluated."""

    def at(columns: Columns) -> str:
        own = [each for each in columns.variables.values() if each.text not in skipped]
        return ", ".join(dict.fromkeys(each.at for each in own if each.at))

    skipped = model.traits.effects.values()
    risk, notes = regression.risk, []
    if at(risk) and any(risk.origin):
        notes.append(f"p0 is at the mean of all covariates, and ve at {at(risk)}.")
    elif at(risk):
        notes.append(f"p0 and ve are at {at(risk)}.")
    if own := [formula.name_of(t) for t, each in risk.variables.items() if each.of_vaccinees]:
        notes.append(f"Only vaccinees have {', '.join(own)}, so p0 is without.")
    for sites in regression.sites:
        own_too = " and ve are" if sites.by_arm and regression.levels.arms else " is"
        notes.append(f"p0{own_too} for a typical level of {sites.name}, whose own effect is none.")
        if not sites.by_arm and regression.levels.arms:
            notes.append(f"ve compares the arms within a level of {sites.name}.")
    if (len(risk.terms) > 1 or regression.sites) and regression.levels.arms:
        who = f"at risk from day {model.from_day:g}" if model.from_day else "at entry"
        notes.append(f"ve_risk is standardised over the trial's {model.traits.subjects} {who}.")
    if regression.rate.terms:
        by_arm = formula.VACCINE in regression.rate.variables
        where = ", ".join(filter(None, ["the control arm" if by_arm else "", at(regression.rate)]))
        level = "rate_scale" if model.rate == "gamma" else "mu"
        notes.append(f"{level} is at {where}, and mean_rate is over all at entry.")
    if any(TIME in columns_of(t) for t in (*risk.variables, *regression.rate.variables)):
        notes.append(f"{FOLLOW_UP} is in years since entry.")
    return notes


def _on_id50(model: Options) -> list[str]:
    if model.dose in formula.columns_used(model):
        return [
            f"There is no id50, as the response need not rise with {model.dose} in the formula."
        ]
    notes = {
        "id50 is the dose of a first challenge that would infect half of the study's animals"
        + (", apart from any that the background infects." if model.background else "."): True,
        "It is infinite if half or more cannot be infected.": (
            model.immune or model.protection != "leaky"
        ),
    }
    return [note for note, applies in notes.items() if applies]


def reading_notes(model: Options, regression: Regression | None) -> list[str]:
    """What p0 and ve mean under this model, in sentences."""
    traits = model.traits
    condom = "a condom" if model.subset and not traits.only_subset_infects else ""
    without = f", without {traits.baseline or condom}" if traits.baseline or condom else ""
    rests = "" if traits.challenges else f"{',' if without else ''} and rests on the prevalence"
    start = f"among those uninfected on day {model.from_day:g}" if model.from_day else "at entry"
    sources = "the background" if model.dose else "unreported sources"
    has_arms = regression is None or bool(regression.levels.arms)
    notes = {
        f"p0 is for the control arm{without}{rests}.": not model.dose,
        "p0 is the control arm's risk from one unit of dose.": model.dose,
        f"It is for a subject of average susceptibility, {start}.": model.frailty
        not in (None, "beta"),
        f"It is the mean over subjects, {start}.": model.frailty == "beta",
        "It is for those who are not immune.": model.immune,
        "It is per contact with a steady partner who is infectious, and the prevalence is the "
        "chance that they are.": model.partner,
        f"It leaves out infections from {sources}.": model.background,
        "ve compares the same subject with and without the vaccine, and ve_risk the arms' first "
        f"{traits.contact}s.": model.frailty and model.protection == "leaky",
        "ve is the share of vaccinees who cannot be infected, and the rest are as controls.": (
            model.protection == "all-or-none"
        ),
        "ve is the efficacy in vaccinees who are not fully protected, and ve_risk the overall "
        f"effect on a first {traits.contact}.": model.protection == "both",
        NO_VERDICT: model.protection != "leaky",
        f"ve acts on {sources} too.": model.background and model.protection != "all-or-none",
        "ve_risk is at the first doses that were given, and so depends on them.": (
            model.dose and has_arms and model.protection != "all-or-none"
        ),
        "infection_share is of the infections expected over this trial's follow-up, from its "
        "reported contacts.": model.types,
    }
    found = [note for note, applies in notes.items() if applies and model.outcome]
    found += _on_id50(model) if model.dose else []
    found += _reference_notes(model, regression) if regression else []
    return found + ([traits.groups] if traits.groups and model.reports != "exact" else [])
