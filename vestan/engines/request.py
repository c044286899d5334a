"""What is asked of an engine."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Request:
    """None leaves the engine to the program, and a limit to the engine."""

    engine: str | None
    seed: int
    max_draws: int | None = None
    min_ess: int | None = None
    program: Path | None = None  # an edited copy of a Stan program
    extra_data: Mapping[str, Any] = field(default_factory=dict)  # that the edit declares
    chains: int | None = None
    adapt_delta: float | None = None
    literal: bool = False  # the paper's sampler with only its own moves, and its stopping rule
