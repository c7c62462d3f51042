"""The contract once more, with every index in every kernel checked."""

import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def test_the_contract_holds_with_bounds_checks():
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    chosen = "(tall or wide or ties or cents) and (centred or branched or batch)"
    command = [sys.executable, "-m", "pytest", "-qx", str(HERE / "test_contract.py"), "-k", chosen]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout[-3000:]
