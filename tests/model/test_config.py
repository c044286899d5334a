import pandas as pd
import pytest

import vestan
from tests.support import CHALLENGE_OPTIONS, challenge_trial

FLAGS = (
    "--model vax003_subtype --prevalence E=0.2(0.1,0.3),B=3/40 --by risk --covariate age "
    "--link cloglog --independent --p0-beta 0.02 0.01 --prior ve=normal(0,1) --waning 365,730 "
    "--categories ranges --category-cuts sharing=1/4,3/4 --missing-reports --double-infections "
    "--report-factor vaccine=0.8 --behaviour-by vaccine"
)
TOML = """
model = "vax003_subtype"
prevalence = { E = "0.2(0.1,0.3)", B = "3/40" }
by = "risk"
covariates = ["age"]
link = "cloglog"
independent = true
priors = { p0 = "beta(mean=0.02, sd=0.01)", ve = "normal(0,1)" }
waning = [365, 730]
categories = "ranges"
category_cuts = { sharing = [0.25, 0.75] }
missing_reports = true
double_infections = true
report_factor = { vaccine = 0.8 }
behaviour_by = "vaccine"
"""


def test_flags_and_a_file_make_the_same_model(run, tmp_path):
    (file := tmp_path / "plan.toml").write_text(TOML)
    run("simulate", "--config", file, "--subjects", 100, "--seed", 1, "--out", tmp_path / "t.csv")
    by_flags = run("check", tmp_path / "t.csv", *FLAGS.split())
    assert by_flags.exit_code == 0 and str(vestan.Model.from_config(file)) in by_flags.stdout
    assert run("check", tmp_path / "t.csv", "--config", file).stdout == by_flags.stdout
    assert (
        "cloglog" not in run("check", tmp_path / "t.csv", "--config", file, "--link", "log").stdout
    )


@pytest.mark.stan
def test_a_fit_saves_the_file_that_repeats_it(run, tmp_path):
    table = challenge_trial().rename(columns={"contacts": "N"})
    table.assign(vaccine=table["vaccine"] + 1).to_csv(tmp_path / "t.csv", index=False)
    own = ["--column", "contacts=N", "--control", 1, "--prior", "ve=normal(0,1)", "--min-ess", 500]
    first = tmp_path / "first"
    assert run("fit", tmp_path / "t.csv", *CHALLENGE_OPTIONS, *own, "--out", first).exit_code == 0
    for name, data in (("original", tmp_path / "t.csv"), ("copy", first / "trial.csv")):
        run("fit", data, "--config", first / "config.toml", "--out", tmp_path / name)
        draws = (pd.read_csv(folder / "draws.csv") for folder in (first, tmp_path / name))
        pd.testing.assert_frame_equal(*draws)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("prevalance = 0.06", "unknown option 'prevalance'"),
        ("prevalence = ", "not valid TOML"),
        ("priors = 3", "must be a table"),
        ('priors = { ve = "cauchy(0, 1)" }', "The prior of ve is"),
        ("waning = [700, 300]", "increasing days"),
        ('reports = "exact"\nindependent = true', "--independent cannot be used"),
    ],
)
def test_a_bad_file_is_refused(run, tmp_path, text, message):
    (tmp_path / "plan.toml").write_text(text)
    result = run("simulate", "--config", tmp_path / "plan.toml", "--out", tmp_path / "t.csv")
    assert result.exit_code == 2 and message in result.stderr
