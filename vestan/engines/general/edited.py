"""What an edit of the general program does, found by evaluating it beside the unedited one."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.evaluator import Evaluator
from vestan.engines.general.grids.quadrature import without_grids
from vestan.engines.general.target import Target, build_of, exchangeable
from vestan.errors import EngineError, InputError
from vestan.model.guess import rough_point

_FORMS = ("integrated", "latent")
_POINTS = 4
SLOW = (
    f"It calls {sources.TWIN} in Stan, which is 200 to 500 times slower than vestan's C++. Unless "
    f"you edited that function or one that it calls, change `log_lik = {sources.TWIN}(` "
    f"to `log_lik = {sources.KERNEL}(` for `vestan fit --program`."
)
FAST = (
    f"It calls {sources.KERNEL}, which is vestan's C++. An edit to {sources.TWIN}, or to a "
    "function that it calls, acts on that likelihood only if the model block calls it instead."
)


@dataclass(frozen=True)
class Change:
    """In one form, at each of a few points: the edited program's value less the unedited one's."""

    likelihood: np.ndarray  # in `log_lik`
    rest: np.ndarray  # in all else that the log density holds
    usual_parameters: bool  # whether they and their transforms are vestan's


def examine(target: Target, source: str) -> tuple[str, bool, list[str]]:
    """The form to run, whether its parameters are as usual, and what the user must be told."""
    study, asked = target.study, target.request.engine
    if study.model.markov:
        asked = "latent"
    if not study.has_rates:  # the two forms are one
        asked = "integrated"
    changes = _changes(target, sources.calls_kernel(source), asked)
    form = _form_for(_with_own_edit(changes), asked, target)
    notes = []
    if not _varies(changes[form].likelihood + changes[form].rest):
        notes.append(
            "Its log density is that of vestan's own program, so NO EDIT HAD ANY EFFECT on them."
        )
    elif study.has_rates:
        notes.append("Any edit inside the other form's branch of `if (latent)` did not run.")
    if form == "integrated" and study.has_rates:
        notes.append(FAST if sources.calls_kernel(source) else SLOW)
    return form, changes[form].usual_parameters, notes


def _with_own_edit(changes: Mapping[str, Change]) -> set[str]:
    """The forms that hold an edit which the other lacks, as far as their densities show.

    A shared edit changes the likelihood of both forms, or else adds the same to both.
    """
    if len(changes) == 1:
        return set()
    found = {form for form in _FORMS if _varies(changes[form].likelihood)}
    if len(found) == len(_FORMS):
        found = set()
    if _varies(changes["integrated"].rest - changes["latent"].rest):
        found |= {form for form in _FORMS if _varies(changes[form].rest)}
    return found


def _form_for(edited: set[str], asked: str | None, target: Target) -> str:
    program = target.request.program
    if len(edited) != 1:
        if edited and asked is None:
            raise InputError(
                f"The edits of {program} change the two forms differently. Choose the one that "
                "holds all that you meant, with --engine integrated or --engine latent."
            )
        return asked or "integrated"
    (form,) = edited
    if asked not in (None, form):
        choice = "" if target.study.model.markov else f", or use --engine {form}"
        raise InputError(
            f"{program} has an edit that only the {form} form runs, so the {asked} form would "
            f"ignore it. Make the edit outside `if (latent)`{choice}."
        )
    return form


def _changes(target: Target, cpp: bool, asked: str | None) -> dict[str, Change]:
    study, layout, rng = target.study, target.layout, np.random.default_rng(0)
    guess, forms = rough_point(study), _FORMS if study.has_rates else _FORMS[:1]
    # Unconstrained values by name, so that both programs and both forms are given the same ones.
    points: list[dict[str, float]] = []
    for shift in rng.uniform(-0.1, 0.1, (_POINTS, len(guess))):
        known = zip(layout.declared, layout.unconstrain(guess) + shift, strict=True)
        points.append(defaultdict(lambda: rng.uniform(-0.5, 0.5), known))
    # The kernel and its twin differ by the grids' error, which would pass for an edit.
    unedited = build_of(None, target.progress, cpp=cpp or not study.has_rates)
    changes = {}
    for form in forms:
        if form == "latent":
            data = target.data(without_grids(study, guess[None], 0), latent=True)
        else:
            alike = dataclasses.replace(target, study=exchangeable(study))
            data = alike.data(alike.grids(guess[None], 0))
        data["print_log_lik"] = 1
        try:
            with (
                target.program(data).evaluator() as theirs,
                dataclasses.replace(target, build=unedited).program(data).evaluator() as ours,
            ):
                changes[form] = _change(target, theirs, ours, points)
        except EngineError as error:
            if asked == form:
                raise
            if asked is None:
                raise EngineError(
                    f"{error}\nThat was in the {form} form. If the edit is written for the other "
                    "form alone, name that one with --engine."
                ) from None
    return changes


def _change(
    target: Target, theirs: Evaluator, ours: Evaluator, points: list[dict[str, float]]
) -> Change:
    columns = target.layout.columns
    if missing := [column for column in columns if column not in theirs.names]:
        raise InputError(
            f"{target.request.program} no longer has {', '.join(missing)}. An edited general "
            "program must keep vestan's parameters, as parameters or as transformed "
            "parameters. A plain one need not: see `vestan export --engine plain`."
        )
    with np.errstate(invalid="ignore"):  # an edit may reject a point
        likelihood, density = (_evaluated(theirs, points) - _evaluated(ours, points)).T
        rest = density - likelihood
    free = _placed(ours, points[0])
    usual = theirs.size == ours.size and all(
        np.allclose(theirs.outputs(free, variable), ours.outputs(free, variable))
        for variable in {column.partition(".")[0] for column in columns}
    )
    return Change(likelihood, rest, usual)


def _evaluated(evaluator: Evaluator, points: list[dict[str, float]]) -> np.ndarray:
    """Points by (log likelihood, log density)."""
    placed = [_placed(evaluator, point) for point in points]
    return np.array(
        [(evaluator.log_likelihoods(p).sum(), evaluator.log_density(p)) for p in placed]
    )


def _placed(evaluator: Evaluator, point: dict[str, float]) -> np.ndarray:
    return np.array([point[name] for name in evaluator.names[: evaluator.size]])


def _varies(gaps: np.ndarray) -> bool:
    """A constant changes no posterior. What is not a number counts as a change."""
    return not (np.isfinite(gaps).all() and np.ptp(gaps) < 1e-6)
