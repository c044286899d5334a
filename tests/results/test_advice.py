"""A warning's advice, followed as it is written, removes the warning."""

import re
import shlex

import click
import numpy as np
import pytest

import vestan
from tests.results.test_influence import trial as with_an_escape
from tests.support import REFERENCE
from vestan.cli.model_options import model_options
from vestan.engines.paper import engine as paper
from vestan.model.spec.options import refuse_unserved
from vestan.model.study import prepare
from vestan.results.cautions import cautions
from vestan.results.sample import Accuracy, Sample

TRIAL = REFERENCE / "vax004_small.csv"
NOISE = np.random.default_rng(0).standard_normal((2, 500))


def study_of(flags, trial=TRIAL):
    command = click.command()(model_options(lambda model: model))
    model = command.main(shlex.split(f"--prevalence 0.06 {flags}"), standalone_mode=False)
    return prepare(model, vestan.check(model, trial))


def warned(study, draws, engine="integrated"):
    return cautions(study, Sample(engine, draws, {}, Accuracy("", 0), {}))


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--rate gamma",
        "--p0-beta 0.01 0.005 --p0-range 0.001 0.05",
        "--prior 'p0=uniform(0.001,0.05)'",
    ],
)
def test_each_pressed_bound_moves_as_advised(flags):
    study, followed = study_of(flags), set()
    for parameter in study.parameters:
        high = parameter.prior.high
        if not parameter.prior.bounded or high == 1:
            continue
        draws = {parameter.name: high * np.exp(-0.05 * np.abs(NOISE))}
        (warning,) = warned(study, draws)
        advised = re.search("--.*(?=.$)", warning)[0]
        advised = advised.replace("LOW", str(high / 10)).replace("HIGH", str(3 * high))
        others = flags.split(advised.split()[0])[0]
        assert warned(study_of(f"{others} {advised}"), draws) == []
        followed.add(parameter.kind)
    assert {"alpha", "beta", "phi"} <= followed
    assert "p0" in followed or "p0" not in flags


@pytest.mark.parametrize("engine", ["integrated", "paper"])
def test_a_frailty_allows_for_the_subject_that_escaped(engine):
    def about_a_subject(study):
        return [each for each in warned(study, {"lp": NOISE}, engine) if "one subject" in each]

    table = with_an_escape(2000)
    (warning,) = about_a_subject(study_of("", table))
    flags, _, other_engine = re.search("try (.*).$", warning)[1].partition(" with ")
    study = study_of(flags, table)
    assert about_a_subject(study) == [] and study.model.frailty == "gamma"
    assert other_engine == {"integrated": "", "paper": "--engine integrated"}[engine]
    with pytest.raises(vestan.InputError):
        refuse_unserved(study.model, "paper", paper.SERVED)
