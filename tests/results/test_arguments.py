"""A wrong type, given to anything public, is an InputError that names the argument."""

import inspect
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.support import REFERENCE, model_of
from vestan.model.spec.config import READING
from vestan.model.spec.options import OPTIONS

FIT = vestan.load_fit(Path(__file__).parents[1] / "saved" / "format-3")
RIGHT = {"model": FIT.model, "parameters": {}, "subjects": 20, "efficacy": 0.5}
RIGHT |= {"columns": ["vaccine"], "axes": None}
RIGHT |= dict.fromkeys(["trial", "source"], REFERENCE / "vax004_small.csv")
RIGHT |= dict.fromkeys(["fit", "fits", "a", "b"], FIT) | dict.fromkeys(
    ["out", "folder", "path"], "x"
)


class Odd:
    pass


def public():
    for owner in (vestan, vestan.figures, FIT, FIT.model, FIT.trial):
        for name in getattr(owner, "__all__", dir(type(owner))):
            if not name.startswith("_") and inspect.isroutine(each := getattr(owner, name, None)):
                yield pytest.param(each, id=each.__qualname__)


@pytest.mark.parametrize("function", list(public()))
def test_each_argument_refuses_a_wrong_type(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parameters = inspect.signature(function).parameters.values()
    if hasattr(function, "__signature__"):  # a model's options are tried below
        parameters = []
    named = [p for p in parameters if p.kind != p.VAR_KEYWORD]
    needed = {p.name: RIGHT[p.name] for p in named if p.default is p.empty}
    for parameter in named:
        wrong = [Odd(), [Odd()], {"a": Odd()}, b"x", np.ones((2, 2))]
        if parameter.annotation in (Mapping[str, Any], Mapping[str, Any] | None):
            del wrong[2]  # its values are judged later, by name
        if parameter.default is parameter.empty and parameter.name != "axes":
            wrong += [None, True]
        for value in wrong:
            with pytest.raises(vestan.InputError, match=f"(?s){parameter.name} is .*it must be"):
                function(**needed | {parameter.name: value})
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("value", [Odd(), [Odd()], {"a": Odd()}, np.ones((2, 2))])
@pytest.mark.parametrize("name", [*OPTIONS, *READING])
def test_each_option_refuses_a_wrong_type(name, value):
    with pytest.raises(vestan.InputError):
        if name in OPTIONS:
            model_of("vax004", **{name: value})
        else:
            vestan.read_trial(RIGHT["source"], **{name: value})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIT.save("x", overwrite="no"), "overwrite is 'no'; it must be True or False."),
        (
            lambda: vestan.fit(FIT.trial.table, FIT.model),
            "model is a DataFrame; it must be a Model.",
        ),
        (lambda: vestan.latent("results"), "fit is 'results'; it must be a Fit."),
        (lambda: vestan.check(FIT.model, 3), "trial is 3; it must be a Trial or a DataFrame or a"),
    ],
)
def test_the_message_says_what_is_wanted(call, message):
    with pytest.raises(vestan.InputError, match=re.escape(message)):
        call()


def test_the_types_of_numpy_and_pandas_serve():
    how = {"subjects": 30, "seed": 1, "parameters": {"p0": 0.5}, "partners": True}
    alike = {"subjects": np.int64(30), "seed": np.uint8(1), "partners": np.True_}
    alike["parameters"] = {"p0": np.float32(0.5)}
    model = model_of("vax004")
    pd.testing.assert_frame_equal(*(vestan.simulate(model, **each).table for each in (how, alike)))
