import json
import os
import subprocess
import sys

FUNCTIONS = """
import os

def divide(number, progress):
    print("noise")
    progress("dividing", 0.5)
    if number < 0:
        os._exit(7)
    return (12 // number, None)
"""

SCRIPT = """
import json
from functions import divide
from lbemu.engines.process_pool import ProcessPool

shares = []
values = dict(ProcessPool(divide, 1)([3, -1, 0, 4], lambda stage, done: shares.append(done)))
print(json.dumps([[values[n] for n in range(4)], shares], default=lambda failure: failure.reason))
"""


def test_a_script_with_no_main_guard_gets_values_failures_and_progress(tmp_path):
    (tmp_path / "functions.py").write_text(FUNCTIONS)
    (tmp_path / "script.py").write_text(SCRIPT)
    path = os.pathsep.join([str(tmp_path), *sys.path])
    output = subprocess.check_output(
        [sys.executable, tmp_path / "script.py"], env=os.environ | {"PYTHONPATH": path}, timeout=60
    )
    (first, died, raised, last), shares = json.loads(output)
    assert (first, last) == ([4, None], [3, None])
    assert died == "its process died (exit status 7)"
    assert raised.startswith("ZeroDivisionError")
    assert 0.5 / 4 in shares
    assert shares == sorted(shares)
