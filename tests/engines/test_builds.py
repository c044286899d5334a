import pytest

import vestan
from tests.support import TINY, model_of, values_of
from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.compiling import compile_program
from vestan.engines.general import builds
from vestan.model.study import prepare


@pytest.mark.ci
def test_the_basic_build_gives_the_whole_programs_likelihood(tmp_path, monkeypatch):
    """A first fit compiles only that, and a later model that needs more does not take it."""
    model = model_of("vax004")
    values = values_of(prepare(model, vestan.check(model, TINY)))
    whole, compiled = vestan.loglik(model, TINY, values, progress=False), []

    def compile_basic(source, *rest):
        compiled.append(source)
        return compile_program(source, *rest)

    monkeypatch.setattr(builds, "is_compiled", lambda *_: False)
    monkeypatch.setattr(builds, "compile_program", compile_basic)
    assert vestan.loglik(model, TINY, values, progress=False) == pytest.approx(whole, abs=1e-9)
    assert all("if (0) {" in source for source in compiled) and compiled
    vestan.loglik(model.replace(frailty=1), TINY, values, progress=False)
    assert compiled[-1] == sources.general()
