"""Which compiled program serves: vestan's whole general program, or its basic form.

This imports nothing numerical, so `make demo` runs it while pip installs the rest.
"""

from collections.abc import Mapping
from typing import Any

from vestan.engines.cmdstan import sources
from vestan.engines.cmdstan.compiling import Build, compile_program, is_compiled
from vestan.engines.cmdstan.toolchain import find_cmdstan
from vestan.progress import Progress


def is_basic(data: Mapping[str, Any]) -> bool:
    return not any(data[name] for name in sources.RARER_FORMS)


def own_build(progress: Progress, *, cpp: bool = True, basic: bool = False) -> Build:
    """The basic form compiles in less time and memory. The whole serves if it is there."""
    cmdstan, source = find_cmdstan(progress), sources.general(cpp=cpp)
    if basic and not is_compiled(source, "general", cmdstan):
        source = sources.without_rarer_forms(source)
    return compile_program(source, "general", cmdstan, progress)


if __name__ == "__main__":
    own_build(Progress(), basic=True)
