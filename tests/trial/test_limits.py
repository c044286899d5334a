"""A file beyond a limit is refused by name, in little memory."""

import gzip
import os
import resource
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.support import model_of
from tests.trial.forms import clean

HEADER = b"subject,interval,days,contacts\n"


def large(path):
    with path.open("wb") as file:
        file.truncate(100_000_001)


def gzip_bomb(path):
    path.write_bytes(gzip.compress(b"0" * 10_000_000) * 500)


def workbook_bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sharedStrings.xml", "w") as member,
    ):
        for _ in range(26):
            member.write(b" " * 10_000_000)


def parquet_bomb(path):
    pd.DataFrame({"subject": np.zeros(5_000_000, np.int8)}).to_parquet(path)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (large, "100,000,000 bytes"),
        (gzip_bomb, "bytes when unpacked"),
        (workbook_bomb, "bytes when unpacked"),
        (parquet_bomb, "1,000,000 rows"),
        (lambda path: path.write_bytes(HEADER + b"1,1,1,1\n" * 1_000_001), "1,000,000 rows"),
        (lambda path: path.write_bytes(HEADER[:-1] + b",x" * 6000), "5,000 columns"),
        (lambda path: path.write_bytes(HEADER + b"," * 90_000_000), "cells"),
    ],
)
def test_files_are_refused_within_2_gb(tmp_path, write, message):
    write(tmp_path / "t")
    result = subprocess.run(
        [sys.executable, "-m", "vestan", "check", tmp_path / "t"],
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 2 and message in result.stderr, result.stderr
    (tmp_path / "t").unlink()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (clean().iloc[[0] * 1001].assign(interval=range(1001)), {}, "1,001 intervals"),
        (clean().assign(site=clean()["subject"]), {"by": "site"}, "the limit is 50"),
        (clean().assign(contacts=10**6 + 1), {}, "from 0 to 1,000,000"),
    ],
)
def test_tables(table, options, message):
    with pytest.raises(vestan.InputError, match=message):
        vestan.check(model_of("vax003", **options), table)
