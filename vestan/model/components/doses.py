"""Challenges as hazards. A chance cannot stand for one, as a large dose rounds it to 1."""

import numpy as np

from vestan.model.components import people
from vestan.model.components.transmission import baseline, log_infection
from vestan.model.regression.predictors import Predictors, Values
from vestan.model.spec.model import Model


def hazards(predictors: Predictors, values: Values) -> np.ndarray:
    """Of each challenge, for a susceptible subject of average frailty."""
    vaccine, others = predictors.effects(values, (), ())
    of_dose = baseline(predictors, values, (), ()) * predictors.dose * np.exp(others)
    return (of_dose + values.get("background", 0)) * np.exp(vaccine)


def variance_of(model: Model, values: Values) -> float:
    return people.spread(model, values) if model.frailty else people.LEAST_SPREAD


def log_escape(hazard: np.ndarray, variance: float) -> np.ndarray:
    """Over a gamma frailty."""
    return -np.log1p(variance * hazard) / variance


def log_outcome(escaped: np.ndarray, at_onset: np.ndarray, variance: float) -> np.ndarray:
    """Of escaping the first hazard, and then failing to escape the second unless that is 0."""
    before = log_escape(escaped, variance)
    then = log_escape(at_onset / (1 + variance * escaped), variance)
    return before + np.where(at_onset > 0, log_infection(np.zeros(1), then), 0)
