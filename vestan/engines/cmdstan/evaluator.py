"""A program's log density, gradient and outputs at chosen points: see stan/kernel/evaluator.cpp."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import IO, NoReturn, Self, cast

import numpy as np

from vestan.engines.cmdstan.output import to_json
from vestan.engines.cmdstan.processes import Job, explain_failure, start, stop
from vestan.errors import EngineError
from vestan.machine import threads_each

_DOING = "Evaluating the Stan program"


class Evaluator:
    """Use it in a `with` block. Points are on Stan's unconstrained scale."""

    def __init__(self, executable: Path, folder: Path) -> None:
        self._folder = folder
        self._job = Job(
            [executable, "data.json"], folder / "evaluator.txt", folder, threads_each(1)
        )

    def __enter__(self) -> Self:
        self._process = start(self._job, _DOING, piped=True)
        self._requests = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)
        try:
            size, *self.names = self._replies.readline().decode().strip().split(",")
            if not size:
                self._fail()
        except BaseException:
            self.__exit__()
            raise
        self.size = int(size)
        self._variables = np.array([name.partition(".")[0] for name in self.names])
        return self

    def __exit__(self, *_: object) -> None:
        stop(self._process)
        with contextlib.suppress(BrokenPipeError):
            self._requests.close()
        self._replies.close()

    def log_density(self, point: np.ndarray) -> float:
        return float(self._ask(b"d", point, 1)[0])

    def log_densities(self, points: np.ndarray) -> np.ndarray:
        return np.array([self.log_density(point) for point in points])

    def gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        reply = self._ask(b"g", point, self.size + 1)
        return float(reply[0]), reply[1:]

    def outputs(self, point: np.ndarray, variable: str) -> np.ndarray:
        """The entries of one variable that the program writes."""
        return self._ask(b"w", point, len(self.names))[self._variables == variable]

    def log_likelihoods(self, point: np.ndarray) -> np.ndarray:
        """Each subject's, if the data set `print_log_lik`. Minus infinity at a rejected point."""
        text = self._replies.read(int(self._ask(b"p", point, 1)[0])).decode()
        found = re.search(r"^log_lik \[(.*)\]", text, re.MULTILINE)
        return np.array(found[1].split(",") if found else [-np.inf], dtype=float)

    def unconstrain(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The point at which the program's parameters have these values."""
        (self._folder / "values.json").write_text(to_json(values))
        return self._ask(b"u", np.zeros(self.size), self.size)

    def _ask(self, request: bytes, point: np.ndarray, size: int) -> np.ndarray:
        if point.shape != (self.size,):
            raise EngineError(f"The program has {self.size} parameters, not {len(point)}.")
        with contextlib.suppress(BrokenPipeError):
            self._requests.write(request + np.asarray(point, dtype=float).tobytes())
            self._requests.flush()
        reply = self._replies.read(8 * size)
        if len(reply) != 8 * size:
            self._fail()
        return np.frombuffer(reply)

    def _fail(self) -> NoReturn:
        raise EngineError(explain_failure(self._job.log, self._process.wait(), _DOING))
