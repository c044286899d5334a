"""Fetching conda-forge's prebuilt CmdStan with py-rattler, which needs no conda.

This runs as a script, `conda_forge.py VERSION PREFIX SCRATCH`, so that it can be interrupted
and does not meet a notebook's event loop.
"""

import asyncio
import os
import sys
from pathlib import Path

# The machine's own make and compiler serve, which saves four fifths of the download.
_NEEDED = {"cmdstan", "tbb", "tbb-devel", "libgcc", "libstdcxx", "libcxx"}


async def fetch(version: str, prefix: Path, scratch: Path) -> None:
    import rattler

    records = await rattler.solve(
        ["conda-forge"],
        [f"cmdstan=={version}"],
        gateway=rattler.Gateway(cache_dir=scratch / "index"),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(
        [record for record in records if record.name.normalized in _NEEDED],
        prefix,
        cache_dir=scratch / "packages",
        execute_link_scripts=False,
        show_progress=False,
    )


if __name__ == "__main__":
    sys.tracebacklimit = 0
    asyncio.run(fetch(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])))
    # rattler's threads can crash Python as it shuts down, which would fail a finished install:
    # https://github.com/PyO3/pyo3-async-runtimes/issues/40
    os._exit(0)
