"""A bound that nobody chose never decides the answer."""

import pytest

import vestan
from tests.support import REFERENCE

FREQUENT = REFERENCE / "frequent_transmission.csv"
MODEL = vestan.Model.vax004(subset=False, reports="exact", prevalence=1, as_published=True)


@pytest.mark.parametrize("engine", ["integrated", "latent", "paper"])
def test_frequent_transmission_stops_before_sampling(engine, run, tmp_path):
    flags = ["--no-subset", "--reports", "exact", "--prevalence", 1, "--engine", engine]
    result = run("fit", FREQUENT, *flags, "--as-published", "--out", tmp_path / "fit")
    assert result.exit_code == 2 and "Sampling" not in result.stderr
    for words in ("p0 near 0.3", "spoil every effect", "--p0-range"):
        assert words in result.stderr


@pytest.mark.parametrize("change", [{"p0_range": (0, 1)}, {"as_published": False}])
def test_without_that_bound_the_answer_is_right(change):
    fit = vestan.fit(MODEL.replace(**change), FREQUENT, seed=1, progress=False)
    medians = fit.summary()["median"]
    assert medians["p0"] == pytest.approx(60 / 200, abs=0.01)
    assert medians["ve"] == pytest.approx(1 - (36 / 164) / (60 / 140), abs=0.03)


def test_the_same_bounds_hold_if_the_user_chose_them(tmp_path):
    fit = vestan.fit(MODEL.replace(p0_range=(0.0001, 0.1)), FREQUENT, seed=1, progress=False)
    assert any("The effects move with it" in warning for warning in fit.warnings)
    fit.save(tmp_path)
    for again in (
        vestan.load_fit(tmp_path).model,
        vestan.Model.from_config(tmp_path / "config.toml"),
    ):
        assert vestan.fit(again, FREQUENT, seed=1, progress=False).draws().equals(fit.draws())


@pytest.mark.parametrize(
    ("options", "values", "words"),
    [
        ({"prevalence": 0.02}, {"p0": 0.35}, "p0 near .* above"),
        ({"prevalence": 0.02, "by": "risk"}, {"p0": 0.02, "p0[medium]": 0.5}, r"p0\[medium\] near"),
        ({"prevalence": 1}, {"p0": 1e-5, "mu": 0}, "below the published"),
    ],
)
def test_noisy_reports_and_either_bound(options, values, words):
    model = vestan.Model.vax004(subset=False, as_published=True, **options)
    trial = vestan.simulate(model, subjects=300, parameters=values, seed=1)
    with pytest.raises(vestan.InputError, match=words):
        vestan.fit(model, trial, seed=1, progress=False)


def test_data_that_say_nothing_are_no_conflict():
    table = vestan.read_trial(FREQUENT).table.groupby(["vaccine", "infected"]).head(1)
    model = MODEL.replace(prevalence=0.001)
    assert vestan.fit(model, table.assign(infected=0), seed=1, progress=False).passed
