"""From a posterior to a verdict on each assumption."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from vestan.assumptions import advice, arms, catalogue, counts, doses, history, infections, markers
from vestan.assumptions.catalogue import Check
from vestan.assumptions.replicas import simulate
from vestan.assumptions.scores import Score
from vestan.model.components import people
from vestan.model.spec.model import Model
from vestan.model.study import Study

HOLDS, IN_DOUBT, CANNOT_TELL = "holds", "in doubt", "cannot tell"
FALSE_ALARMS = 0.05  # the chance that any check of a true model fires, shared equally among them
POWER = 0.8  # against its stated departure, for a check to hold


class Verdict(NamedTuple):
    check: str
    p_value: float  # of this check alone, and not a number if there was nothing to test
    verdict: str
    advice: str


_NO_CHECK = Verdict(
    "the model fits",
    np.nan,
    CANNOT_TELL,
    "The model already estimates every departure that these data could show.",
)


def judge(study: Study, draws: Mapping[str, np.ndarray], seed: int) -> tuple[Verdict, ...]:
    rng = np.random.default_rng(seed).spawn(1)[0]  # apart from a trial simulated with that seed
    found = scores_at(study, central_draw(study, draws), rng)
    own = {c: [s for s in found if s.check is c] for c in catalogue.CHECKS if c.applies(study)}
    level = FALSE_ALARMS / max(sum(map(bool, own.values())), 1)
    said = tuple(_verdict(check, scores, level, study) for check, scores in own.items())
    return said or (_NO_CHECK,)


def unknown(study: Study, why: str) -> tuple[Verdict, ...]:
    checks = [check for check in catalogue.CHECKS if check.applies(study)]
    return tuple(Verdict(check.name, np.nan, CANNOT_TELL, why) for check in checks) or (_NO_CHECK,)


def suggested_changes(verdicts: Iterable[Verdict], model: Model) -> list[catalogue.Change]:
    """The options that the advice on the doubts names, each once."""
    doubted = {each.check for each in verdicts if each.verdict == IN_DOUBT}
    found: list[catalogue.Change] = []
    for check in catalogue.CHECKS:
        if check.name in doubted:
            found += [each for each in advice.open_changes(check, model) if each not in found]
    return found


def central_draw(study: Study, draws: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The draw nearest the middle. The medians together can lie off a curved ridge.

    The effects of sites come with it. There may be hundreds, and they would hide the others.
    """
    names = [parameter.name for parameter in study.parameters]
    points = np.column_stack([draws[name].ravel() for name in names])
    points = points[:: max(len(points) // 4000, 1)]
    shared = points[:, [parameter.variable != "site_effect" for parameter in study.parameters]]
    normal = special.ndtri((stats.rankdata(shared, axis=0) - 0.5) / len(points))
    distance = np.sum(normal @ np.linalg.pinv(normal.T @ normal, hermitian=True) * normal, axis=1)
    return dict(zip(names, points[distance.argmin()].tolist(), strict=True))


def scores_at(study: Study, values: Mapping[str, float], rng: np.random.Generator) -> list[Score]:
    found = list(markers.scores(study, values, rng))
    if study.model.dose:
        return [*found, *doses.scores(study, values, rng)]
    replicas = simulate(study, values, rng)
    types = range(len(study.by_type) if study.has_rates else 0)
    rates = [history.log_rates(replicas, number) for number in types]
    found += [score for k in types for score in counts.scores(replicas, k, rates[k])]
    if catalogue.ARMS_AS_REPORTED.applies(study):
        found += arms.scores(study)
    return found + (list(infections.scores(replicas, rates, rng)) if study.model.outcome else [])


def _verdict(check: Check, scores: Sequence[Score], level: float, study: Study) -> Verdict:
    if not scores:
        return Verdict(check.name, np.nan, CANNOT_TELL, "Nothing in these data can test it.")
    signs = [sign for sign, finding in ((-1, check.below), (1, check.above)) if finding]
    if check in (catalogue.PAST, catalogue.PAST_IN_VACCINEES) and not people.differ(study.model):
        signs = [-1]  # the model predicts no fall, so there can be none too few
    worst, sign = max(itertools.product(scores, signs), key=lambda each: each[0].z * each[1])
    tails = len(signs) * len(scores)
    p_value = min(tails * float(special.ndtr(-sign * worst.z)), 1.0)
    if p_value < level:
        finding = check.above if sign > 0 else check.below
        finding = finding.format(arm=worst.arm, measure=worst.measure)
        text = f"{finding} {advice.on_doubt(check, study, worst.changes)}"
        return Verdict(check.name, p_value, IN_DOUBT, text)
    needed = special.ndtri(POWER) - special.ndtri(level / tails)
    if min((score.reach for score in scores if score.main), default=0) < needed:
        text = f"These data could miss {check.departure}. {advice.to_see(check, study)}"
        return Verdict(check.name, p_value, CANNOT_TELL, text.strip())
    return Verdict(check.name, p_value, HOLDS, "")
