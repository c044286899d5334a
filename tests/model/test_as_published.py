"""The defaults that differ from the paper's choices, and the flag that restores those."""

import pytest

import vestan
from tests.reporting.made_up import made_up
from tests.support import CHALLENGE, TINY, TINY_RANGES, challenge_trial, model_of
from vestan.analysis.fit import Fit
from vestan.model.study import prepare

CATEGORIES = TINY_RANGES["categories"]


def choices(**options):
    model = model_of("vax003_subtype", **options)
    study = prepare(model, vestan.check(model, CATEGORIES))
    kinds = {parameter.kind for parameter in study.parameters}
    return {
        "ranges": bool(study.inexact.any()),
        "sum to one": "untyped" in kinds,
        "rates by arm": "rate_ratio_vaccine" in kinds,
        "centred": str(study.of_kind("p0")[0].prior) != "Uniform(0.0001, 0.1)",
    }


def test_the_flag_restores_every_choice():
    assert all(choices().values()) and not any(choices(as_published=True).values())


@pytest.mark.parametrize(
    ("option", "choice"),
    [
        ({"categories": "ranges"}, "ranges"),
        ({"double_infections": True}, "sum to one"),
        ({"rate_formula": "vaccine"}, "rates by arm"),
        ({"p0_range": (0, 1)}, "centred"),
    ],
)
def test_an_option_beside_the_flag_wins(option, choice):
    assert [name for name, made in choices(as_published=True, **option).items() if made] == [choice]


@pytest.mark.parametrize(
    ("option", "choice"),
    [
        ({"categories": "values"}, "ranges"),
        ({"double_infections": False}, "sum to one"),
        ({"rate_formula": "1"}, "rates by arm"),
        ({"p0_range": (0.0001, 0.1)}, "centred"),
    ],
)
def test_each_choice_can_be_restored_alone(option, choice):
    assert [name for name, made in choices(**option).items() if not made] == [choice]


def test_a_model_that_cannot_read_ranges_says_what_can():
    table = CATEGORIES.assign(true_contacts=TINY["contacts"], true_subset=TINY["subset"])
    model = model_of("vax003", validation=True)
    with pytest.raises(vestan.InputError, match="add --categories values"):
        vestan.check(model, table)
    valued = model.replace(categories="values")
    assert not prepare(valued, vestan.check(valued, table)).inexact.any()


def test_the_papers_sampler_implies_the_flag_and_says_so():
    with pytest.warns(vestan.FitWarning):
        fit = vestan.fit(CHALLENGE, challenge_trial(), engine="paper", max_draws=50, progress=False)
    assert fit.model.as_published and "implies --as-published" in " ".join(str(fit).split())


def test_a_cross_check_that_disagrees_names_the_flag():
    default, published = made_up(), made_up(truth={"p0": 0.04}, as_published=True)
    assert "B has vestan's default" in str(vestan.crosscheck(Fit(published), Fit(default)))
    assert "--as-published" not in str(vestan.crosscheck(Fit(default), Fit(default)))
