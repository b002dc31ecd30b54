"""The kinds of study. The kind ``x-y`` is the module ``x_y`` here, whose ``STUDY`` is its class."""

import pkgutil
from importlib import import_module
from typing import Any

from testbed.config.schema import problem
from testbed.errors import suggest
from testbed.study import Study


def study_names() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__)]


def study_class(name: str) -> type[Study]:
    return import_module(f"{__name__}.{name.replace('-', '_')}").STUDY


def build_study(data: dict[str, Any], context: dict[str, Any] | None = None) -> Study:
    """Validate an experiment as the kind that its ``study`` key names."""
    name = data.get("study")
    if isinstance(name, str) and name.lower() in study_names():
        data = data | {"study": (name := name.lower())}
    if name not in study_names():
        what = "missing" if name is None else f"unknown study '{name}'"
        raise problem(f"{what}; {suggest(name, study_names())}", "study")
    return study_class(name).model_validate(data, context=context)
