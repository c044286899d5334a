"""Flags that are given twice, and refusals that advise a flag."""

import click
import pytest

from tests.support import REFERENCE
from vestan.cli import main


@pytest.mark.parametrize("name", main.commands)
def test_a_flag_given_twice_is_refused(run, name):
    command = main.commands[name]
    for option in command.params:
        if isinstance(option, click.Option) and not option.multiple:
            words = [option.opts[0], *([] if option.is_flag else ["1"] * option.nargs)]
            result = run(name, *words, *words)
            assert result.exit_code == 2 and f"{option.opts[0]} is given twice" in result.stderr


def test_a_repeatable_flag_may_be_repeated(run):
    words = ["--prior", "ve=normal(0,1)", "--prior", "rho=beta(2,2)"]
    result = run("check", REFERENCE / "vax004_small.csv", *words)
    assert result.exit_code == 0 and "Beta(2, 2)" in result.stdout


DESIGN = "design --subjects 20 --efficacy 0.5 --replicates 2 --checked 0 --workers 1"


@pytest.mark.parametrize(
    ("words", "advice", "followed"),
    [
        ("simulate --subjects 9 --top-code 5", "need --categories ranges", "+ --categories ranges"),
        (
            "simulate --subjects 9 --reports exact --top-code 5",
            "Leave out --top-code",
            "--top-code",
        ),
        (f"{DESIGN} --challenges 4", "is for --model challenge", "+ --model challenge"),
        (f"{DESIGN} --model challenge --challenges 4 --intervals 4", "in place of", "--intervals"),
        ("simulate --subjects 9 --p0-beta .1 .1 --prior p0=beta(1,9)", "Give one", "--prior"),
    ],
)
def test_a_refusals_advice_leads_to_a_result(run, tmp_path, words, advice, followed):
    """`followed` is flags to add, after a +, or the flag from which on the words are left out."""
    refused = run(*words.split(), "--out", tmp_path / "out")
    assert refused.exit_code == 2 and advice in refused.stderr
    words = words + followed[1:] if followed[0] == "+" else words.partition(followed)[0]
    result = run(*words.split(), "--out", tmp_path / "out")
    assert result.exit_code == 0, result.stderr
