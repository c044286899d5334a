"""What to try when an assumption is in doubt: only what this model and these data can take."""

import shlex
from collections.abc import Iterator, Sequence

from vestan.assumptions import catalogue
from vestan.assumptions.catalogue import Change, Check
from vestan.errors import InputError
from vestan.model.spec.kinds import priors_of
from vestan.model.spec.model import Model
from vestan.model.spec.options import flag
from vestan.model.study import Study, prepare_to_sample


def on_doubt(check: Check, study: Study, more: Sequence[Change] = ()) -> str:
    """`more` are changes that depend on the data, such as another formula."""
    more = [change for change in more if _changed(study.model, change)]
    options = list(_that_work([*open_changes(check, study.model), *more], study))
    for text, example in check.otherwise:
        if "recall" in example and study.model.categories:
            continue  # a category was not multiplied up
        if "from_day" in example and any(flag("waning") in each for each in options):
            continue  # it stands in for that, where a subject has one row
        if _changed(study.model, example):
            options.append(text)
            break
    return f"Try {', or '.join(options)}." if options else check.last_resort


def to_see(check: Check, study: Study) -> str:
    """For a check without power. Empty if no option would help."""
    option = next(_that_work(open_changes(check, study.model), study), None)
    return f"To see whether it matters, try {option}." if option else ""


def open_changes(check: Check, model: Model) -> list[Change]:
    """Those of its changes that this model can take and does not have."""
    found = []
    for change in check.changes:
        if change == catalogue.RANGES and not model.categories:
            continue
        if change == catalogue.STEADY and model.partner:
            continue
        if change == catalogue.RATE_BY_ARM:
            if model.behaviour_by is None:
                continue  # it is for those who would have to give up their groups
            change = {"rate_covariates": (*model.rate_covariates, "vaccine")}
        if change == catalogue.BY_ARM and "vaccine" in model.rate_covariates:
            others = tuple(each for each in model.rate_covariates if each != "vaccine")
            change = {**change, "rate_covariates": others}
        if _changed(model, change):
            found.append(change)
    return found


def _changed(model: Model, change: Change) -> Model | None:
    """Without the user's priors. None if the change is refused, or changes nothing."""
    bare = model.replace(priors={})
    try:
        changed = bare.replace(**change)
    except InputError:
        return None
    return None if changed == bare else changed


def _that_work(changes: Sequence[Change], study: Study) -> Iterator[str]:
    """In words, each with whatever must be left out to make room for it."""
    model = study.model
    for change in changes:
        changed = model.replace(**change, priors={})
        try:
            prepare_to_sample(changed, study.trial)
        except InputError:
            continue
        gone = [f"--prior {kind}" for kind in model.priors if kind not in priors_of(changed)]
        gone += [
            f"{flag(option)} {shlex.quote(column)}"
            for option in ("covariates", "rate_covariates")
            for column in getattr(model, option)
            if column not in getattr(changed, option)
        ]
        if model.behaviour_by not in (None, changed.behaviour_by):
            gone.append(f"{flag('behaviour_by')} {model.behaviour_by}")
        text = catalogue.as_flags(change)
        yield f"{text} without {' and '.join(gone)}" if gone else text
