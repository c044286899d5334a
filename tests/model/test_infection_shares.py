"""Each source's share of the infections, against the hazards and against simulated infections."""

import dataclasses

import numpy as np
import pytest

from tests.support import model_of, scattered_values, simulated_table
from vestan.estimands.derived import with_derived
from vestan.estimands.infection_shares import infection_shares
from vestan.model.components import people, transmission
from vestan.model.simulation.simulation import as_trial, resolve_values, simulate_table
from vestan.model.spec import published
from vestan.model.study import prepare

TYPES = ["a", "b"]


@pytest.mark.parametrize(
    ("preset", "options", "tolerance"),
    [
        ("vax004", {"background": True, "recall": 30, "by": "risk", "covariates": ["x"]}, 1e-9),
        ("vax004", {"ve_by_type": True, "prevalence": {"A": "local", "C": 0.1}}, 1e-9),
        ("vax003", {"report_factor": {"vaccine": 0.5}, "link": "cloglog"}, 1e-9),
        ("vax004", {"waning": "trend", "ve_by_type": True}, 2e-3),  # time is put in bins
    ],
)
def test_with_people_alike_it_is_the_share_of_the_hazard(preset, options, tolerance):
    model = model_of(preset, types=TYPES, **options)
    study = prepare(model, as_trial(model, simulated_table(model, 150, resolve_values(model, {}))))
    values, hazards = scattered_values(study), np.zeros(3)
    for k, own in enumerate(study.by_type):
        for risk in transmission.by_strain(study, values, study.levels.types[k]):
            each = risk.outside * (own.contacts - own.subset) + risk.inside * own.subset
            hazards[k] += each @ (study.days / study.report_days)
            hazards[2] += risk.background @ study.days
    names = [f"infection_share[{name}]" for name in [*TYPES, *["background"] * model.background]]
    expected = dict(zip(names, hazards / hazards.sum(), strict=False))
    assert infection_shares(study, values) == pytest.approx(expected, abs=tolerance)
    draws = with_derived(study, {name: np.full((2, 3), value) for name, value in values.items()})
    np.testing.assert_allclose(draws[names[0]], np.full((2, 3), expected[names[0]]), atol=tolerance)


def first_causes(study, truth, values):
    """The chance that each source caused a subject's infection, from the simulated truth."""
    first = truth.groupby("subject").first()
    own = people.People(*(first.get(f"true_{name}") for name in people.People._fields))
    own = people.People(*(None if each is None else each.to_numpy() for each in own))
    own = own._replace(partner=None if own.partner is None else own.partner[:, None])
    hazards = []
    for name in TYPES:
        (risk,) = transmission.by_strain(study, values, (name,), own)
        counts = truth[f"true_contacts_{name}"], truth[f"true_subset_{name}"]
        hazards += [-risk.log_escape(*counts, 0), risk.background * study.days]
    hazards = np.array([hazards[0], hazards[2], hazards[1]])[:, study.infected()]
    return hazards / hazards.sum(axis=0)


@pytest.mark.parametrize(
    "options",
    [
        {"missing_reports": True, "validation": True, "background": True},
        {"partner": "steady=a", "background": True},
        {"frailty": 3, "immune": True, "protection": "both"},
    ],
    ids=str,
)
def test_it_is_near_the_share_of_simulated_infections(options):
    """Within their noise and 0.02, for hazards are taken as even through each interval."""
    model = model_of("vax004", types=TYPES, prevalence=0.2, **options)
    given = {"p0[a]": 0.01, "p0[b]": 0.02, "mu[b]": -3, "sigma2[b]": 0.7, "alpha": 1, "beta": 1}
    given |= {"report_factor[a]": 0.5} if model.validation else {}
    values = resolve_values(model, given)
    cohort = dataclasses.replace(published.COHORTS["vax004"], subjects=2500, days=90)
    truth = simulate_table(model, cohort, values, np.random.default_rng(1))
    study = prepare(model, as_trial(model, truth))
    causes, found = first_causes(study, truth, values), infection_shares(study, values)
    for own, share in zip(causes, found.values(), strict=False):
        assert share == pytest.approx(own.mean(), abs=0.02 + 3 * own.std() / np.sqrt(len(own)))
    if model.partner:  # it would show if those with an infectious partner never ran out
        alike = dataclasses.replace(study, model=model.replace(partner=None))
        assert infection_shares(alike, values)["infection_share[a]"] > causes[0].mean() + 0.1
