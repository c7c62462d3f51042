"""The contract once more, with every index in every kernel checked."""

import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def test_the_contract_holds_with_bounds_checks():
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}
    chosen = "(tall or ties or cents) and (centred or branched or batch) or (both_walks and not 67)"
    files = HERE / "test_contract.py", HERE.parent / "search" / "test_batches.py"
    command = [sys.executable, "-m", "pytest", "-qx", *files, "-k", chosen]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout[-3000:]
