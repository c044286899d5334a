import numpy as np
import pytest

import vestan
from tests.support import model_of, simulated_study
from vestan.model.cohort import all_levels
from vestan.model.derived import with_derived
from vestan.model.parameters import parameters_of


def test_printing_shows_the_resolved_priors():
    text = " ".join(str(vestan.Model.vax004(prevalence=0.06, p0_range=(0.001, 0.5))).split())
    for words in (
        "prevalence 0.06",
        "p0 Uniform(0.001, 0.5)",
        "log(1 - ve) Normal(0, sd 2)",
        "phi Jeffreys on [0.01, 1000]",
        "sigma2 Jeffreys on [0.001, 100]",
        "alpha joint Jeffreys on [0.005, 1000]",
    ):
        assert words in text
    assert "phi" not in str(vestan.Model.vax003())


@pytest.mark.parametrize(
    ("preset", "options", "names"),
    [
        ("vax004", {}, "p0 ve or_condom phi mu sigma2 rho alpha beta gamma"),
        ("vax004", {"reports": "exact", "subset": False}, "p0 ve"),
        (
            "vax004",
            {"rate": "gamma", "outcome": False, "subset": False},
            "phi rate_shape rate_scale rho",
        ),
        (
            "vax003_subtype",
            {},
            "p0[E] p0[B] ve[E] ve[B] or_incarceration rate_shape[0] rate_shape[1] rate_scale[0] "
            "rate_scale[1] rho alpha[0] alpha[1] beta[0] beta[1] gamma",
        ),
    ],
)
def test_parameter_names(preset, options, names):
    model = model_of(preset, **options)
    assert [p.name for p in parameters_of(model, all_levels(model))] == names.split()


def test_derived_quantities():
    study, _ = simulated_study("vax003_subtype", 30)
    values = {p.name: 0.5 for p in study.parameters} | {"p0[B]": 0.2, "ve[E]": 0.75, "beta[1]": 1.5}
    derived = with_derived(study, values | {"rate_scale[1]": 3.0})
    assert derived["ve_risk[E]"] == pytest.approx(1 - 0.2 / 0.5)  # odds of 1 become 1/4
    assert (derived["p0_ratio"], derived["mean_rate[1]"], derived["mean_share[1]"]) == (
        2.5,
        1.5,
        0.25,
    )
    lognormal, _ = simulated_study("vax004", 30)
    derived = with_derived(lognormal, {p.name: 0.5 for p in lognormal.parameters})
    assert derived["mean_rate"] == pytest.approx(np.exp(0.75))


@pytest.mark.parametrize(
    ("preset", "options", "message"),
    [
        ("vax004", {"prevalance": 0.1}, "Unknown option 'prevalance'.*prevalence"),
        ("vax004", {"prevalence": 6}, "above 0 and at most 1"),
        ("vax004", {"prevalence": float("nan")}, "above 0 and at most 1"),
        ("vax004", {"prevalence": {"E": 0.1, "B": 0.1}}, "no subtypes"),
        ("vax003_subtype", {"prevalence": 0.3}, "per subtype"),
        ("vax003_subtype", {"prevalence": {"E": 0.3}}, "needs E and B"),
        ("vax003_subtype", {"prevalence": {"E": 0.75, "B": 0.5}}, "more than 1"),
        ("vax004", {"reports": "true"}, "overdispersed, poisson, exact"),
        ("vax004", {"p0_range": (0.1, 0.01)}, "LOW < HIGH"),
        ("vax003", {"subset": False}, "needs --no-outcome"),
        ("vax004", {"reports": "exact", "outcome": False}, "nothing left to fit"),
    ],
)
def test_bad_options(preset, options, message):
    with pytest.raises(vestan.InputError, match=message):
        model_of(preset, **options)
