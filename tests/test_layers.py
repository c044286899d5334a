"""Imports run one way: docs/maintainers/architecture.md."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import vestan

LAYERS = "errors privacy progress interrupts machine disk arguments trial model assumptions results"
LAYERS += " estimands display engines analysis reporting figures api cli __init__ __main__"
LAYERS = LAYERS.split()
ROOT = Path(vestan.__file__).parent


def test_no_module_imports_from_a_later_layer():
    for file in ROOT.rglob("*.py"):
        own = file.relative_to(ROOT).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("vestan."):
                assert LAYERS.index(node.module.split(".")[1]) <= LAYERS.index(own), file


def test_no_imports_form_a_circle():
    files = {
        ".".join(f.relative_to(ROOT.parent).with_suffix("").parts): f for f in ROOT.rglob("*.py")
    }
    imported = {
        module: {
            name
            for node in ast.walk(ast.parse(file.read_text()))
            if isinstance(node, ast.ImportFrom)
            for name in (node.module, *(f"{node.module}.{each.name}" for each in node.names))
            if name in files
        }
        for module, file in files.items()
    }
    assert len(list(graphlib.TopologicalSorter(imported).static_order())) == len(files)


def test_help_imports_no_numerical_library():
    code = "import sys, vestan.cli; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
