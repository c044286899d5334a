"""A model and its parameters in words."""

from vestan.model.kinds import DERIVED, KINDS, priors_of, row_name
from vestan.model.options import TABLE, Options, changed_options, listed, prevalences

RATIOS = {"logit": "odds ratio", "cloglog": "hazard ratio", "log": "risk ratio"}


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


def prior_texts(model: Options) -> dict[str, str]:
    texts = {}
    for kind, prior in priors_of(model).items():
        joint = kind in ("alpha", "beta") and prior.family == "jeffreys"
        scale = KINDS[str(row_name(kind))].support.scale
        texts[scale.format(kind)] = f"joint {prior}" if joint else str(prior)
    if model.outcome and model.prevalence is not None:
        names = [f"prevalence[{strain}]" for strain in model.strains] or ["prevalence"]
        known = zip(names, prevalences(model), strict=True)
        texts |= {name: str(each.prior) for name, each in known if each.prior}
    return texts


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


def reading_notes(model: Options) -> list[str]:
    """What p0 and ve mean under this model, in sentences."""
    traits = model.traits
    condom = "a condom" if model.subset and not traits.only_subset_infects else ""
    without = f", without {traits.baseline or condom}" if traits.baseline or condom else ""
    rests = "" if traits.challenges else f"{',' * bool(without)} and rests on the prevalence"
    notes = {
        f"p0 is for the control arm{without}{rests}.": True,
        "It is at each covariate's zero or first level.": model.covariates,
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
        "ve acts on unreported sources too.": model.background
        and model.protection != "all-or-none",
        "infection_share is of the infections expected over this trial's follow-up, from its "
        "reported contacts.": model.types,
        "ve is at the start of follow-up.": model.waning == "trend",
    }
    found = [note for note, applies in notes.items() if applies and model.outcome]
    return found + ([traits.groups] if traits.groups and model.reports != "exact" else [])
