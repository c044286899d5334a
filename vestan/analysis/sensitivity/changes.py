"""The changes that a sensitivity analysis makes unless it is given others."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from vestan.analysis.formulas import with_group_term, without_variable
from vestan.assumptions import catalogue, verdicts
from vestan.engines.dispatch import for_engine
from vestan.engines.paper import engine as paper
from vestan.engines.plain.programs import program_for
from vestan.errors import InputError
from vestan.model.regression.formula import GroupTerm, group_terms, marked_variables, name_of
from vestan.model.spec import checks, published
from vestan.model.spec.config import overlaid
from vestan.model.spec.kinds import priors_of
from vestan.model.spec.model import Model, from_options
from vestan.model.spec.options import refuse_unserved
from vestan.model.study import prepare_to_sample, settled
from vestan.results.record import Record
from vestan.trial.trial import Trial, columns_validated

Named = dict[str, dict[str, Any]]

_PAPERS_RATES = {"lognormal": "log-normal", "gamma": "gamma"}
_PAPERS_SHARES, _SHARE_STEP = (0.7, 0.75, 0.8), 0.05  # of the first strain
_SPREAD_PRIORS = ("normal(0, 2)", "normal(0, 0.5)")  # the default's scale doubled and halved


def usual_changes(model: Model, trial: Trial) -> Named:
    """Those that suit this model and trial. None brings in what is known of another trial."""
    changes = _of_exposure(model, trial)
    if model.outcome and model.traits.challenges:
        changes |= _of_challenges(model, trial)
    if model.outcome:
        changes |= _of_time(model, trial) | _of_sites(model) | _of_markers(model)
        changes |= _priors_on_efficacy(model)
    return _possible(changes, model, trial)


def papers_changes(model: Model, trial: Trial) -> Named:
    """Only those that the paper made."""
    return _possible(_of_exposure(model, trial), model, trial)


def is_served(model: Model, trial: Trial, engine: str | None) -> bool:
    try:
        study = prepare_to_sample(model := for_engine(model, engine), trial)
        if engine == "paper":
            refuse_unserved(model, engine, paper.SERVED)
        elif engine == "plain":
            program_for(study)
    except InputError:
        return False
    return True


def suggested_changes(record: Record, engine: str | None) -> Named:
    """What the advice on a fit's doubts names, but for ar1, which can take hours."""
    changes = {
        catalogue.as_flags(change): dict(change)
        for change in verdicts.suggested_changes(record.assumptions, record.model)
        if change.get("correlation") != "ar1"
    }
    return _possible(changes, record.model, record.trial, engine)


def _of_exposure(model: Model, trial: Trial) -> Named:
    changes: Named = {}
    if model.reports != "exact":
        for rate, words in _PAPERS_RATES.items():
            if rate != model.rate:
                changes[f"{words} rates"] = {"rate": rate}
        if not model.independent:
            changes["independent intervals"] = {"independent": True, "correlation": None}
        is_like_vax004 = model.outcome and not (model.traits.only_subset_infects or model.types)
        if model.as_published and is_like_vax004:
            changes["beta prior on p0"] = {"priors": {"p0": published.BETA_PRIOR}}
    if model.outcome:
        changes |= _other_splits(model)
    if model.reports != "exact" and _assigns_values_to_sharing(model, trial):
        changes["sharing none is 5%"] = {"category_values": {"sharing": {"none": 0.05}}}
        changes["categories as ranges"] = {"categories": "ranges", "category_values": None}
    return changes


def _assigns_values_to_sharing(model: Model, trial: Trial) -> bool:
    model, trial = settled(model, trial)
    return "sharing" in columns_validated(trial) and model.categories != "ranges"


def _of_challenges(model: Model, trial: Trial) -> Named:
    """The risk of a challenge is high, so the link and the differences between animals matter."""
    link = "cloglog" if model.link == "logit" else "logit"
    protection = "all-or-none" if model.protection == "leaky" else "leaky"
    changes: Named = {f"{link} link": {"link": link}, **_other_frailty(model)}
    changes[f"{protection} protection"] = {"protection": protection}
    # Only a dose of 0 tells a background from the risk at the lowest doses.
    if model.background or (model.dose and (settled(model, trial)[1].table[model.dose] == 0).any()):
        name = "no background" if model.background else "a background hazard"
        changes[name] = {"background": not model.background}
    return changes


def _other_frailty(model: Model) -> Named:
    frailty = None if model.frailty else "gamma"
    return {f"{frailty or 'no'} frailty": {"frailty": frailty}}


def _of_time(model: Model, trial: Trial) -> Named:
    """With a row of many days for a subject, a frailty is what lets the hazard fall."""
    changes = _other_frailty(model) if settled(model, trial)[0].timing == "event" else {}
    if model.from_day:
        changes["infections count from entry"] = {"from_day": None}
    return changes


def _of_sites(model: Model) -> Named:
    """A few sites say little of their spread, so its prior matters."""
    changes: Named = {}
    for term in group_terms(model):
        column, other = term.column, GroupTerm(term.column, not term.by_arm)
        name = f"one efficacy in every {column}" if term.by_arm else f"efficacy varies by {column}"
        changes[f"no {column} effects"] = {"formula": with_group_term(model, column, None)}
        changes[name] = {"formula": with_group_term(model, column, other)}
        kinds = [f"sd_{each}" for each in term.effects]
        for prior in _SPREAD_PRIORS:
            name = f"prior {', '.join(kinds)} ~ half-{prior}"
            changes[name] = {"priors": dict.fromkeys(kinds, prior)}
    return changes


def _of_markers(model: Model) -> Named:
    """The standardised efficacy should not rest on what is assumed of the unmeasured values."""
    return {
        f"without {name_of(text)}": {"formula": without_variable(model, text)}
        for text in marked_variables(model)
    }


def _priors_on_efficacy(model: Model) -> Named:
    """Each name holds its prior, since a figure or a CSV file has no notes."""
    if model.protection == "all-or-none":
        kind, scale, priors = "protected", "protected", ("beta(0.5, 0.5)", "beta(2, 2)")
    else:
        kind, scale, own = "ve", "log(1 - ve)", priors_of(model)["ve"]
        wider, narrower = (f"normal({own.first:g}, {own.second * k:g})" for k in (2, 0.5))
        priors = (wider, narrower)
    return {f"prior {scale} ~ {prior}": {"priors": {kind: prior}} for prior in priors}


def _other_splits(model: Model) -> Named:
    """Of a known prevalence, between the first strain and the rest."""
    known = model.prevalence if isinstance(model.prevalence, Mapping) else {}
    if len(known) < 2 or not all(map(checks.is_number, known.values())):
        return {}
    first, total = model.strains[0], sum(map(float, known.values()))
    now = float(known[first]) / total
    is_papers = model.as_published and model.strains == model.traits.strains
    found: Named = {}
    for share in _PAPERS_SHARES if is_papers else (now - _SHARE_STEP, now + _SHARE_STEP):
        split = {name: float(each) * (1 - share) / (1 - now) for name, each in known.items()}
        split = {name: round(each, 12) for name, each in (split | {first: share * total}).items()}
        found[f"subtype {first} is {share:.0%}"] = {"prevalence": split}
    return found


def _possible(changes: Named, model: Model, trial: Trial, engine: str | None = None) -> Named:
    """Those that the other options and the data allow, less any prior on a parameter that goes."""
    found = {}
    for name, change in changes.items():
        try:
            changed = from_options(overlaid(dataclasses.asdict(model) | {"priors": {}}, change))
        except InputError:
            continue
        if not is_served(changed, trial, engine):
            continue
        gone = dict.fromkeys(kind for kind in model.priors if kind not in priors_of(changed))
        found[name] = change | {"priors": gone | change.get("priors", {})}
    return found
