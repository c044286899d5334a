import importlib
from pathlib import Path

import pytest

MODULES = sorted(file.stem for file in Path(__file__).parents[1].glob("benchmarks/*.py"))


@pytest.mark.parametrize("name", MODULES)
def test_a_benchmark_imports_and_says_what_it_does(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__
