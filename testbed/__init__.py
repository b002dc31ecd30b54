"""gnss-testbed: a 3D-Var testbed for GNSS observations. These names are all that a notebook needs.

Each is imported when first used, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from testbed.support.installation import refuse_clashes as _refuse_clashes

if TYPE_CHECKING:
    from operators import Atmosphere as Atmosphere
    from operators import Grid as Grid
    from operators import RefractivityField as RefractivityField
    from testbed.assimilation.api import assimilate as assimilate
    from testbed.files.datasets import to_dataset as to_dataset
    from testbed.files.models import read_model as read_model
    from testbed.files.observations import read_observations as read_observations
    from testbed.files.observations import write_observations as write_observations
    from testbed.files.orbits import read_orbits as read_orbits
    from testbed.observing.hofx import forward as forward
    from testbed.observing.hofx import make_operator as make_operator
    from testbed.runs.folder import load_run as load_run
    from testbed.runs.notebook import Result as Result
    from testbed.runs.runner import run as run
    from testbed.simulation.truth import nature_run as nature_run
    from testbed.support.errors import InputError as InputError
    from testbed.support.errors import InputWarning as InputWarning

_HOMES = {
    "operators": ["Atmosphere", "Grid", "RefractivityField"],
    "testbed.assimilation.api": ["assimilate"],
    "testbed.support.errors": ["InputError", "InputWarning"],
    "testbed.files.datasets": ["to_dataset"],
    "testbed.files.orbits": ["read_orbits"],
    "testbed.files.models": ["read_model"],
    "testbed.files.observations": ["read_observations", "write_observations"],
    "testbed.simulation.truth": ["nature_run"],
    "testbed.runs.folder": ["load_run"],
    "testbed.runs.runner": ["run"],
    "testbed.observing.hofx": ["forward", "make_operator"],
    "testbed.runs.notebook": ["Result"],
}

__all__ = sorted(name for names in _HOMES.values() for name in names)

_refuse_clashes()


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            _refuse_clashes()  # the path may have changed since the import
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'testbed' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
