import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# PyPSA would look up its latest version whenever it loads a file.
os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared():
    """The folder of outside reference data, beside the checkout."""
    if not (ROOT.parent / "shared/data").is_dir():
        pytest.skip("no reference data in ../shared")
    return ROOT.parent / "shared"


@pytest.fixture(scope="session")
def command():
    """Runs the installed command and returns its JSON."""

    def run(*arguments):
        line = [sys.executable, "-m", "cbla", *map(str, arguments), "--json"]
        done = subprocess.run(line, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run
