"""What the integrated form costs in Stan alone, as an export runs it.

Run `python -m benchmarks.without_cpp`. The first run compiles the kernel's twin.
"""

import numpy as np
import psutil

import vestan
from benchmarks.measuring import median_seconds, print_table
from tests.support import model_of
from vestan.engines.cmdstan.program import Program
from vestan.engines.general.target import build_of, open_target
from vestan.model.simulation.simulation import resolve_values
from vestan.model.study import prepare
from vestan.progress import SILENT

MODEL = model_of("vax004")


def cost(program: Program, free: np.ndarray) -> tuple[float, float]:
    """The seconds of a gradient, and the gigabytes that its process then holds."""
    with program.evaluator() as evaluator:
        seconds = median_seconds(evaluator, free, 5)
        held = max(child.memory_info().rss for child in psutil.Process().children())
    return seconds, held / 1e9


def row(subjects: int) -> dict[str, object]:
    study = prepare(MODEL, vestan.simulate(MODEL, subjects=subjects, seed=1))
    with open_target(study, SILENT) as target:
        point = target.layout.point(resolve_values(MODEL, {}))
        data, free = target.data(target.grids(point[None], 0)), target.layout.unconstrain(point)
        usual, _ = cost(target.program(data), free)
        seconds, held = cost(Program(build_of(None, SILENT, cpp=False), data, target.folder), free)
    return {
        "Subjects": f"{subjects:,}",
        "ms per gradient": f"{1000 * seconds:,.0f}",
        "Times the C++": f"{seconds / usual:.0f}",
        "GB a chain": f"{held:.2f}",
    }


if __name__ == "__main__":
    print_table(map(row, (80, 1000)))
