"""What vestan may use of this machine."""

import os
from pathlib import Path

import platformdirs


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cache_folder() -> Path:
    """Where CmdStan and the compiled programs are kept: $VESTAN_CACHE, or the user's cache."""
    return Path(os.environ.get("VESTAN_CACHE") or platformdirs.user_cache_dir("vestan")).absolute()
