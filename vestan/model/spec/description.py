"""A model and its parameters in words."""

import numpy as np

from vestan.model.regression import formula
from vestan.model.regression.columns import Columns
from vestan.model.regression.expressions import FOLLOW_UP, TIME, columns_of
from vestan.model.regression.regression import Regression
from vestan.model.spec.kinds import DERIVED, KINDS, priors_of, row_name, squeezed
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
            centre, extent = regression.doses if regression else (np.nan, np.nan)
            where = f"{np.exp(centre):.3g}" if regression else "the doses' geometric mean"
            sd = f", and a log sd of {np.hypot(prior.second, extent / 2):.2g}" if regression else ""
            text = f"the dose that infects half is log-normal, with its median at {where}{sd}"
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
        texts[f"mi({marker.name})"] = "weak, and scaled to the measured values"
    if model.outcome and model.prevalence is not None:
        names = [f"prevalence[{strain}]" for strain in model.strains] or ["prevalence"]
        known = zip(names, prevalences(model), strict=True)
        texts |= {name: str(each.prior) for name, each in known if each.prior}
    return texts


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
    return _described(name)[1].format(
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
    if len(risk.terms) > 1 and regression.levels.arms:
        notes.append(f"ve_risk is standardised over the trial's {model.traits.subjects} at entry.")
    if regression.rate.terms:
        by_arm = formula.VACCINE in regression.rate.variables
        where = ", ".join(filter(None, ["the control arm" if by_arm else "", at(regression.rate)]))
        level = "rate_scale" if model.rate == "gamma" else "mu"
        notes.append(f"{level} is at {where}, and mean_rate is over all at entry.")
    if any(TIME in columns_of(t) for t in (*risk.variables, *regression.rate.variables)):
        notes.append(f"{FOLLOW_UP} is in years since entry.")
    return notes


def reading_notes(model: Options, regression: Regression | None) -> list[str]:
    """What p0 and ve mean under this model, in sentences."""
    traits = model.traits
    condom = "a condom" if model.subset and not traits.only_subset_infects else ""
    without = f", without {traits.baseline or condom}" if traits.baseline or condom else ""
    rests = "" if traits.challenges else f"{',' if without else ''} and rests on the prevalence"
    notes = {
        f"p0 is for the control arm{without}{rests}.": True,
        "It is for a subject of average susceptibility, at entry.": model.frailty
        not in (None, "beta"),
        "It is the mean over subjects, at entry.": model.frailty == "beta",
        "It is for those who are not immune.": model.immune,
        "It is per contact with a steady partner who is infectious, and the prevalence is the "
        "chance that they are.": model.partner,
        "It leaves out infections from unreported sources.": model.background,
        "ve compares the same subject with and without the vaccine, and ve_risk the arms' first "
        f"{traits.contact}s.": model.frailty and model.protection == "leaky",
        "ve is the share of vaccinees who cannot be infected, and the rest are as controls.": (
            model.protection == "all-or-none"
        ),
        "ve is the efficacy in vaccinees who are not fully protected, and ve_risk the overall "
        f"effect on a first {traits.contact}.": model.protection == "both",
        NO_VERDICT: model.protection != "leaky",
        "ve acts on unreported sources too.": model.background
        and model.protection != "all-or-none",
        "infection_share is of the infections expected over this trial's follow-up, from its "
        "reported contacts.": model.types,
    }
    found = [note for note, applies in notes.items() if applies and model.outcome]
    found += _reference_notes(model, regression) if regression else []
    return found + ([traits.groups] if traits.groups and model.reports != "exact" else [])
