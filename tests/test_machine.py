import os
import subprocess
import sys

import numpy as np
import pytest

from tests.support import simulated_study
from vestan import machine
from vestan.engines.general.target import open_target
from vestan.progress import SILENT


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "max 100000"}, np.inf),
        ({"cpu.max": "250000 100000"}, 2.5),
        ({"job/cpu.max": "300000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
        ({"cpu/cpu.cfs_quota_us": "100000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_a_container_limit_is_found(tmp_path, files, cores):
    for name, text in (files | {"member": "0::/job/step"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert machine._container_limit(tmp_path, tmp_path / "member") == cores


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_affinity_is_respected():
    code = "import os, vestan.machine as m; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"
    assert (
        subprocess.check_output([sys.executable, "-c", f"{code}; print(m.available_cores())"])
        == b"1\n"
    )


def test_spare_cores_become_threads_but_not_inside_a_replicate(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(10), raising=False)
    monkeypatch.setattr(machine, "_container_limit", lambda *_: np.inf)
    assert machine.threads_each(4) == {"VESTAN_THREADS": "2"}
    with machine.one_core():
        assert machine.threads_each(1) == {"VESTAN_THREADS": "1"}


@pytest.mark.parametrize("preset", ["vax004", "vax003_subtype"])
def test_threads_change_no_bit_of_the_gradient(preset, monkeypatch):
    (study, point), found = simulated_study(preset, 1800), []
    assert len(study.days) > 8000  # three batches of the kernel, so that threads start
    with open_target(study, SILENT) as target:
        program = target.integrated(target.grids(point[None], 0))
        for cores in (1, 2, 5):
            monkeypatch.setattr(machine, "available_cores", lambda cores=cores: cores)
            with program.evaluator() as evaluator:
                found.append(np.hstack(evaluator.gradient(target.layout.unconstrain(point))))
    np.testing.assert_array_equal(found[1:], found[:2])
