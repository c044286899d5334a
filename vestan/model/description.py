"""A model in words."""

from collections.abc import Mapping

from vestan.model.design import grouping_columns
from vestan.model.model import Model, needle_sharing, prevalences, priors_of, subtypes


def describe(model: Model) -> str:
    lines = [f"Model {model.preset}"]
    lines += [f"  {name:<22} {text}" for name, text in option_texts(model).items()]
    lines.append("Priors")
    return "\n".join(
        lines + [f"  {name:<22} {prior}" for name, prior in prior_texts(model).items()]
    )


def option_texts(model: Model) -> dict[str, str]:
    texts = (
        {"prevalence": prevalence_text(model)} if model.outcome else {"infections": "not modelled"}
    )
    texts["reports"] = model.reports
    if model.reports != "exact":
        groups = " and ".join(grouping_columns(model))
        texts["rate"] = model.rate + (f", by {groups}" if groups else "")
    subset = "shared needles" if needle_sharing(model) else "contacts with a condom"
    texts["subset"] = subset if model.subset else "not modelled"
    return texts | further_options(model)


def further_options(model: Model) -> dict[str, str]:
    """Those that are in use, of the options that no preset has."""
    waning = model.waning
    if waning and not isinstance(waning, str):
        waning = f"steps at day {', '.join(f'{day:g}' for day in waning)}"
    values = {f"{c} {k}": v for c, own in model.category_values.items() for k, v in own.items()}
    cuts = (f"{name} {a:.4g} and {b:.4g}" for name, (a, b) in model.category_cuts.items())
    texts = {
        "strata": model.by,
        "covariates": ", ".join(model.covariates),
        "link": model.link != "logit" and model.link,
        "intervals": model.independent and "independent within a subject",
        "categories": model.categories and f"read as {model.categories}",
        "category values": _listed(values),
        "category cuts": ", ".join(cuts),
        "missing reports": model.missing_reports and "integrated over, as missing at random",
        "reported over true": model.report_factor != 1 and _listed(model.report_factor),
        "behaviour by": model.behaviour_by,
        "waning": waning,
        "double infections": model.double_infections and "modelled",
    }
    return {name: str(text) for name, text in texts.items() if text}


def prior_texts(model: Model) -> dict[str, str]:
    texts = {}
    for kind, prior in priors_of(model).items():
        scale = "log(1 - ve)" if kind == "ve" else f"log({kind})" if kind[:3] == "or_" else kind
        joint = kind in ("alpha", "beta") and prior.family == "jeffreys"
        texts[scale] = f"joint {prior}" if joint else str(prior)
    if model.outcome and model.prevalence is not None:
        names = [f"prevalence[{subtype}]" for subtype in subtypes(model)] or ["prevalence"]
        known = zip(names, prevalences(model), strict=True)
        texts |= {name: str(each.prior) for name, each in known if each.prior}
    return texts


def prevalence_text(model: Model) -> str:
    return "not given" if model.prevalence is None else _listed(model.prevalence)


def _listed(value: float | str | Mapping[str, float | str]) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {_listed(each)}" for name, each in value.items())
    return value if isinstance(value, str) else f"{value:g}"
