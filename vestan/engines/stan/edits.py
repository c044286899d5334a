"""A user's edited copy of the general program, and the form in which its edits take effect."""

import re
from dataclasses import dataclass
from pathlib import Path

from vestan.engines.stan import legacy, sources, stan_text
from vestan.errors import InputError
from vestan.model.study import Study

_ELSE = re.compile(r"\s*else\s*(?:if\s*\([^{]*\)\s*)?\{")


@dataclass(frozen=True)
class Edited:
    path: Path
    source: str
    is_legacy: bool  # a copy of one of the first release's two programs
    forms: tuple[str, ...]  # those whose own code was changed

    @property
    def lost_its_kernel(self) -> bool:
        return not sources.needs_header(sources.with_kernel(self.source))


def is_general(source: str) -> bool:
    return stan_text.declares(source, "n_rate_nodes")


def read_edited(path: Path) -> Edited:
    source = sources.flatten(path)
    is_legacy = stan_text.declares(source, "interval_case")
    if is_legacy:
        files = [
            *(sources.STAN_FOLDER / "lib").glob("*.stan"),
            *(sources.LEGACY / "functions").glob("*.stan"),
        ]
        usual, functions = (
            sources.flatten(sources.LEGACY / "blocks" / "likelihood.stan"),
            sources.functions_in(*files),
        )
    else:
        usual = sources.flatten(sources.GENERAL)
        functions = stan_text.functions(usual)
    own, (common, branches), original = (
        stan_text.functions(source),
        _split(source),
        _split(usual)[1],
    )
    reached = {form: stan_text.reached(sum(branches[form], ()), own) for form in branches}
    shared = stan_text.reached(common, own) | (reached["latent"] & reached["integrated"])
    changed = {
        k
        for k in own
        if own[k].words[-1] != ";" and (k not in functions or own[k].words != functions[k].words)
    }
    forms = tuple(
        form
        for form in branches
        if set(branches[form]) - set(original[form]) or changed & (reached[form] - shared)
    )
    return Edited(path, source, is_legacy, forms)


def form_for(edited: Edited, study: Study, asked: str | None) -> str:
    """The form to run, which is the one that was edited unless both or neither were."""
    name = edited.path.name
    if edited.is_legacy:
        needles = "n_untyped ?" in stan_text.without_comments(edited.source)
        other = "its kind of contact" if needles != study.model.traits.only_subset_infects else None
        if unknown := other or legacy.unserved(study):
            raise InputError(
                f"{name} was not written for this model: it knows nothing of {unknown}. Export "
                "the program again, and repeat the edit there."
            )
    if edited.forms and not study.has_rates:
        raise InputError(
            f"{name} has an edit in the {edited.forms[0]} form, which never runs with exact "
            "reports. Make it outside `if (latent)`."
        )
    needed = "latent" if study.model.correlation == "ar1" else asked
    if len(edited.forms) == 1 and needed not in (None, edited.forms[0]):
        raise InputError(
            f"{name} has an edit that only the {edited.forms[0]} form runs, so the {needed} form "
            f"would ignore it. Use --engine {edited.forms[0]}, or make the edit outside "
            "`if (latent)`."
        )
    return needed or (edited.forms[0] if len(edited.forms) == 1 else "integrated")


def _split(source: str) -> tuple[tuple[str, ...], dict[str, list[tuple[str, ...]]]]:
    """The words of the blocks that both forms run, and each form's branches of `if (latent)`."""
    code = stan_text.without_comments(source)
    position = max((each.end for each in stan_text.functions(source).values()), default=0)
    common, branches = "", dict[str, list[tuple[str, ...]]](integrated=[], latent=[])
    while found := re.compile(r"\bif\s*\(\s*latent\s*(?:==\s*1\s*)?\)\s*\{").search(code, position):
        common += code[position : found.start()]
        position = middle = stan_text.closing(code, found.end() - 1)
        while other := _ELSE.match(code, position):
            position = stan_text.closing(code, other.end() - 1)
        branches["latent"].append(stan_text.words(code[found.end() : middle]))
        if position > middle:
            branches["integrated"].append(stan_text.words(code[middle:position]))
    return stan_text.words(common + code[position:]), branches
