import subprocess
import sys

SCRIPT = """
import sys
import controller.cli.run, controller.web.server
assert not {"scipy.optimize", "scipy.linalg", "scipy.special"} & set(sys.modules)

from scipy.optimize import linprog
assert linprog([-1], [[2]], [3]).x.tolist() == [1.5]
"""


def test_the_daemon_leaves_out_most_of_scipy_which_can_still_be_imported_afterwards():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
