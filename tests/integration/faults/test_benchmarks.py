"""The long runs still work, at a small size. Their figures are not judged here."""

import subprocess
import sys
from pathlib import Path


def test_the_table_of_the_operations_page_is_printed():
    command = [sys.executable, "-m", "tests.benchmarks.operations", "--scale", "0.01"]
    table = subprocess.check_output(command, cwd=Path(__file__).parents[3], text=True).splitlines()
    kinds = [row.partition(":")[0].removeprefix("| ") for row in table[2:]]
    assert kinds == [*["Failover"] * 3, *["Soak"] * 2, "Fault simulation", "Stream fuzzing"]
