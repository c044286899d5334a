"""The data and the initial values of the plain programs."""

from typing import Any

import numpy as np
from scipy import special

from vestan.engines.plain.programs import key_of, program_for
from vestan.model.components.transmission import UNTYPED
from vestan.model.guess import rough_point
from vestan.model.spec.parameters import kind_of
from vestan.model.study import Study

_SCATTER = 0.4  # of the chains' starts, on the log or logit scale


def data_of(study: Study) -> dict[str, Any]:
    by_subtype, p0_prior = program_for(study).by_subtype, study.of_kind("p0")[0].prior
    data = {
        "n_subjects": study.n_subjects,
        "N": len(study.days),
        "subject": study.subject + 1,
        "days": study.days,
        "vaccine": study.vaccine[:, 0],
        "contacts": study.contacts,
        "subset": study.subset,
        "infected": study.infected().astype(int),
        "prevalence": study.prevalence if by_subtype else study.prevalence[:, 0],
        "p0_lower": p0_prior.low,
        "p0_upper": p0_prior.high,
        # The splines' errors add up over intervals, while their cost does not.
        "n_nodes": min(24 + len(study.days) // 200, 100),
    }
    if by_subtype:
        data |= {
            "n_subtypes": study.prevalence.shape[1],
            "n_groups": len(study.groups),
            "group": study.group + 1,
            "incarcerated": study.covariates[:, 0],
            "subtype": np.maximum(study.outcome - UNTYPED, 0),
        }
    return data


def initial_values(study: Study, rng: np.random.Generator) -> dict[str, Any]:
    """One chain's start. From rates and shares far from their reports, warm-up is very slow."""
    values: dict[str, Any] = {}
    columns = key_of(study)["stan"]
    for parameter, column, guess in zip(study.parameters, columns, rough_point(study), strict=True):
        low, high, shift = parameter.prior.low, parameter.prior.high, rng.uniform(-1, 1) * _SCATTER
        if parameter.prior.bounded:
            value = low + (high - low) * special.expit(
                np.log((guess - low) / (high - guess)) + shift
            )
        else:
            value = guess * np.exp(shift) if low == 0 else guess + shift
        variable = kind_of(column)
        values[variable] = value if column == variable else [*values.get(variable, []), value]

    def by_interval(*variables: str) -> list[np.ndarray]:
        return [np.atleast_1d(values[variable])[study.group] for variable in variables]

    def score(probability: np.ndarray) -> np.ndarray:
        return special.ndtri(probability).clip(-5, 5)

    n, m = study.contacts, study.subset
    alpha, beta = by_interval("alpha", "beta")
    values["share_score"] = score(special.betainc(alpha, beta, rng.beta(alpha + m, beta + n - m)))
    if "rate_shape" in values:
        shape, scale = by_interval("rate_shape", "rate_scale")
        scaled_rate = rng.gamma(shape + n) / (1 + study.days * scale)
        values["rate_score"] = score(special.gammainc(shape, scaled_rate))
    else:
        reported = np.log((n + 0.5) / study.days)
        usual = np.bincount(study.subject, reported) / np.bincount(study.subject)
        values |= {"subject_log_rate": usual, "log_rate": (reported + usual[study.subject]) / 2}
    return values
