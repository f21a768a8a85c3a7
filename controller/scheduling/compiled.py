"""Two compiled parts of `scipy.optimize`, loaded without the rest of it.

Importing the package brings every optimiser, and `linalg`, `special`, `spatial` and `fft` with
them: 25 MB that the daemon never uses. The names are SciPy's private ones, so pyproject.toml caps
its version.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from types import ModuleType

import scipy


def _alone(name: str) -> ModuleType:
    """Under its real name, so that an import of the whole package shares it."""
    if name not in sys.modules:
        folders = ["/".join([root, *name.split(".")[1:-1]]) for root in scipy.__path__]
        spec = PathFinder.find_spec(name, folders)
        if spec is None or spec.loader is None:
            raise ImportError(f"SciPy {scipy.__version__} has no {name}", name=name)
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


highs = _alone("scipy.optimize._highspy._core")
"""HiGHS's own Python interface, as in the package `highspy`."""
linear_sum_assignment = _alone("scipy.optimize._lsap").linear_sum_assignment
