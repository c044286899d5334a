"""The warning of one subject who moves an estimate."""

import pandas as pd
import pytest

import vestan
from tests.results.test_judgement import judged
from tests.support import model_of
from vestan.model.study import prepare
from vestan.results.influence import dominant_subjects


def trial(contacts, arm=1, infected=0):
    """Each arm has 20 infections in 200 subjects with 10 contacts, and subject x has `contacts`."""
    rows = [(k, k % 2, 10, int(k < 40)) for k in range(400)] + [("x", arm, contacts, infected)]
    table = pd.DataFrame(rows, columns=["subject", "vaccine", "contacts", "infected"])
    return table.assign(interval=1, days=180, subset=0)


def warned(table, **options):
    model = model_of("vax004", **options)
    return dominant_subjects(prepare(model, vestan.check(model, table)))


@pytest.mark.parametrize(("arm", "name"), [(0, "control"), (1, "vaccine")])
def test_the_subject_and_the_shift_are_named(arm, name):
    """With x the odds of infection in 10 contacts are 20/380, and log(10/9)/log(20/19) is 2.05."""
    (warning,) = warned(trial(2000, arm))
    assert "subject x, whose reports come to 2,000 contacts" in warning.named
    assert "on one subject, whose" in warning
    assert f"of the {name} arm is 2.1 times as high" in warning


def test_a_fit_carries_it():
    assert any("may rest on one subject" in each for each in judged(table=trial(2000)).warnings)


def test_a_report_counts_for_its_whole_interval():
    assert not warned(trial(200))
    assert (
        "come to 2,000 contacts"
        in warned(trial(200).assign(window=[180] * 400 + [18]), recall="window")[0]
    )


def test_only_an_escape_counts():
    assert not warned(trial(50_000, infected=1))
    assert not warned(trial(50_000, infected=None), untested_visits=True)


def test_a_model_that_allows_for_the_escape_is_not_warned():
    for options in ({"frailty": "gamma"}, {"immune": True}, {"protection": "all-or-none"}):
        assert not warned(trial(2000), **options)
    assert warned(trial(2000, arm=0), protection="all-or-none")


def test_a_trial_without_infections_or_contacts_is_not_warned():
    assert not warned(trial(2000).assign(infected=0))
    assert not warned(trial(2000), outcome=False)
    assert not warned(trial(0).assign(contacts=0))
