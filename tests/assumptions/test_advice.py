"""Each piece of advice is typed as it reads, and must lead to a model that its trial can take."""

import re
import shlex

import click
import numpy as np
import pytest
from click.testing import CliRunner

import vestan
from tests.reporting.made_up import made_up, simulated
from vestan.assumptions import advice, catalogue
from vestan.cli.model_options import model_options
from vestan.estimands import efficacy
from vestan.model.simulation.simulation import as_trial
from vestan.model.spec.options import changed_options
from vestan.model.study import prepare_to_sample
from vestan.reporting import answers, findings

SEX = "--prevalence 0.2"
NEEDLES = "--model vax003 --prevalence 0.3"
COMMANDS = [
    SEX,
    f"{SEX} --reports exact",
    f"{SEX} --reports exact --protection all-or-none",
    f"{SEX} --reports exact --background",
    f"{SEX} --as-published --independent",
    f"{SEX} --rate-covariate vaccine",
    f"{SEX} --behaviour-by site --validation",
    f"{SEX} --prior ve=normal(0,1) --prior mu=normal(0,3)",
    f"{SEX} --prevalence varying --by period",
    f"{SEX} --types a,b --ve-by-type --recall 30",
    f"{SEX} --no-outcome",
    f"{NEEDLES} --categories ranges",
    f"{NEEDLES} --categories values",
    "--model challenge",
    "--model challenge --protection all-or-none",
    "--model challenge --protection both --frailty 1 --link log",
]


def model_from(flags):
    found = []
    command = click.command()(model_options(lambda model, **_: found.append(model)))
    result = CliRunner().invoke(command, shlex.split(flags), catch_exceptions=False)
    assert found, f"{flags}: {result.output}"
    return found[0]


def trial_for(model):
    """With a column of time, and a prevalence and a stratum that change within subjects."""
    plain = model.replace(by=None, prevalence=model.prevalence and 0.2)
    plain = model if model.traits.challenges else plain
    table = as_trial(plain, simulated(plain, 60, {})[0]).table
    visit = table["interval"]
    return table.assign(time=visit, varying=0.1 + visit / 100, period=np.where(visit > 2, "b", "a"))


def following(flags, text):
    """The flags, with those that the text adds in place of any earlier value, and less the rest."""
    added, _, gone = text.replace("leaving out", " without").partition(" without ")
    for option in gone.split(" and ") if gone else []:
        flags, count = re.subn(re.escape(option.strip()) + r"(=\S+)?", "", flags)
        assert count == 1, text
    added = added.replace("COLUMN", "time").replace("DAYS", "20").replace("DAY", "100")
    for name, value in re.findall(r"(--[a-z-]+)( (?!and\b)[^\s,]+(?:,\d\S*)?)?", added):
        if not name.endswith("covariate"):
            flags = re.sub(rf"{name} \S+", "", flags)
        flags += f" {name}{value}"
    return flags


@pytest.mark.parametrize("flags", COMMANDS)
def test_the_advice_of_every_check_can_be_followed(flags):
    flags = flags.replace(f"{SEX} --prevalence", "--prevalence")
    model = model_from(flags)
    table = trial_for(model)
    study, options = prepare_to_sample(model, vestan.check(model, table)), set()
    for check in (each for each in catalogue.CHECKS if each.applies(study)):
        for text in (advice.on_doubt(check, study), advice.to_see(check, study)):
            if "--" in text:
                options.update(re.split(r"[Tt]ry ", text)[1].removesuffix(".").split(", or "))
    assert options
    for text in options:
        changed = model_from(following(flags, text))
        assert changed != model, text
        prepare_to_sample(changed, vestan.check(changed, table))


@pytest.mark.parametrize(
    ("flags", "function"),
    [
        (SEX, efficacy.by_time),
        ("--model challenge --protection all-or-none", efficacy.by_time),
        (f"{SEX} --validation", efficacy.tipping_points),
        (f"{SEX} --background", efficacy.tipping_points),
        (f"{SEX} --reports exact --protection both", efficacy.tipping_points),
    ],
)
def test_the_advice_of_a_refused_figure_can_be_followed(flags, function):
    model = model_from(flags)
    record = made_up(model.preset, 40, **changed_options(model))
    with pytest.raises(vestan.InputError, match="efit it with") as refusal:
        function(record)
    changed = model_from(following(flags, str(refusal.value).split("it with")[1].rstrip(".")))
    assert changed != model
    prepare_to_sample(changed, record.trial)


@pytest.mark.parametrize("protection", ["leaky", "all-or-none", "both"])
def test_the_advice_of_the_page_can_be_followed(protection):
    flags = f"--model challenge --protection {protection}"
    records = {"": (record := made_up("challenge", 20, protection=protection))}
    table = answers.prior_sensitivity(records)
    table.rows["sensitivity"] = 1.0
    (warning,) = findings.leaning_on_priors(records, {"power-scaling": table})
    assert model_from(f"{flags} {warning.split('as in')[1].rstrip('.')}").priors
    for text in re.findall(r"--\S+ \S+", " ".join(findings.paragraphs(record, 0.3))):
        assert efficacy.can_show_harm(model_from(following(flags, text)))
