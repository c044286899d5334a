"""A warning of an estimate that one subject's reports move by more than its standard error.

An escape from very many contacts outweighs a whole arm, and a mistyped count makes one. This is
judged with one risk per reported contact or unit of dose in each arm, so it needs no refit.
"""

import numpy as np
from scipy import optimize, special

from vestan.model import timing
from vestan.model.study import Study
from vestan.privacy import AboutSubjects
from vestan.trial.checking.concerns import arm_names

_UNLIKELY = 7  # the hazard that a subject escapes about one time in a thousand


def dominant_subjects(study: Study, proviso: str = "") -> list[str]:
    model, contact = study.model, study.model.traits.contact
    found: list[str] = []
    if model.frailty or model.immune or model.partner:  # each allows for such an escape
        return []
    exposure = study.exposure * study.counted * study.dose
    escaped = np.bincount(study.subject, exposure * timing.escaped_share(study))
    at_infection = np.bincount(study.subject, exposure * timing.onset_share(study))
    infected = np.bincount(study.subject, study.infected()) > 0
    first = study.first_interval[:-1]
    for arm in np.unique(study.arm) if model.protection == "leaky" else [0]:
        own = study.arm[first] == arm
        most, cases = np.argmax(escaped * own), at_infection[own & infected]
        others = escaped[own].sum() - escaped[most]
        if not len(cases) or others <= 0:
            continue
        without = _hazard(cases, others)
        ratio = without / _hazard(cases, others + escaped[most])
        if np.log(ratio) * np.sqrt(len(cases)) > 1 and without * escaped[most] > _UNLIKELY:
            table = study.trial.table.iloc[[first[most]]]
            among = f" of the {arm_names(table).iloc[0]} arm" if study.arm.any() else ""
            what, unit = f"reports come to {escaped[most]:,.0f} {contact}s", f"reported {contact}"
            if model.dose:
                what, unit = f"doses come to {escaped[most]:.3g}", "unit of dose"
            rest = (
                f", whose {what} without infection. Without that subject, the risk per "
                f"{unit}{among} is {ratio:,.1f} times as high. Verify those {what.split()[0]}. If "
                f"they are right, try --frailty gamma{proviso}."
            )
            found.append(
                AboutSubjects(
                    f"The estimates may rest on one subject{rest}",
                    f"The estimates may rest on subject {table['subject'].iloc[0]}{rest}",
                )
            )
    return found


def _hazard(at_infection: np.ndarray, escaped: float) -> float:
    """Per contact, by maximum likelihood."""

    def slope(log_hazard: float) -> float:
        hazard = np.exp(log_hazard)
        return float(np.sum(1 / special.exprel(hazard * at_infection)) - hazard * escaped)

    most = np.log(2 * len(at_infection) / escaped)
    return float(np.exp(optimize.brentq(slope, most - 100, most)))
