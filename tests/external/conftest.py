"""Tests against published results, on data that is not part of this repository."""

import os
from pathlib import Path

import pytest


@pytest.fixture
def reference(unwarned):
    folder = os.environ.get("RELSURV_REFERENCE")
    if not folder:
        pytest.skip("RELSURV_REFERENCE does not name the folder of reference data")
    return Path(folder)
