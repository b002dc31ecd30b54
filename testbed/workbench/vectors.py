"""Test vectors for porting an operator: each ray's model columns, with H(x), H δx and Hᵀ δy."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from operators import Array, Atmosphere, Operator, State, flags
from operators.air import DRY_GAS_CONSTANT, VAPOUR_GAS_CONSTANT, ExtendedFormula, is_compressible
from operators.checks import perturbation
from operators.states.sampler import HEIGHT, LOG_N
from testbed.files.datasets import table_to_dataset
from testbed.observing.sets import OPERATOR_CHOICE
from testbed.workbench.cases import level_field, port_rows

_UNITS = {"temperature": "K", "specific_humidity": "kg kg-1", "log_surface_pressure": "1", "refractivity": "1"}
# Rays with these flags are left out. They have no Jacobian row to show which columns caused the flag.
_FLAGGED_ALONG_PATH = (flags.LEAVES_DOMAIN, flags.HITS_TERRAIN, flags.NO_PATH, flags.SUPER_REFRACTION, flags.MULTIPATH)
_NOT_INPUTS = ["value", "error", "quality", "model", "flag", "tangent", "dy"]


def port_vectors(operator: Operator, state: State, table: pd.DataFrame | None = None, seed: int = 0) -> xr.Dataset:
    """Calculate the inputs and reference results with which a port of an operator can be tested.

    Parameters
    ----------
    operator : Operator
        The operator to be ported.
    state : State
        The model state x.
    table : pandas.DataFrame, optional
        The observations. By default, ordinary ones and edge cases are generated.
    seed : int, optional
        Seed of the random δx and δy.

    Returns
    -------
    xarray.Dataset
        The vectors, on the dimensions ``ray``, ``column`` and ``level``. docs/porting.md lists the variables.
    """
    table = port_rows(operator, state) if table is None else table.assign(case=[f"row {row}" for row in table.index])
    simulation, jacobian = operator.linearise(state, table)
    if not simulation.ok.any():
        raise ValueError(f"no observation can be modelled: {simulation.flag[0]}")
    rng = np.random.default_rng(seed)
    dx, dy = perturbation(state, rng), rng.uniform(0.5, 2, len(table)) * rng.choice([-1, 1], len(table))
    rays = np.flatnonzero(~np.isin(simulation.code, _FLAGGED_ALONG_PATH))
    stencils = state.grid.interpolation(table["latitude"], table["longitude"])

    columns, weights, adjoints = [], [], []
    for ray in rays:
        adjoint = _as_columns(state, jacobian.rmatvec(dy * (np.arange(len(table)) == ray)))
        weight = stencils[[ray]].toarray().ravel()
        used = np.any([values.reshape(weight.size, -1).any(axis=1) for values in adjoint.values()], axis=0)
        if operator.frozen_path_tolerance is not None:  # ray tracing also reads the columns beside the final path
            modes = "nearest", "wrap" if state.grid.is_periodic else "nearest"
            used = ndimage.maximum_filter(used.reshape(state.grid.shape), 3, mode=modes).ravel()
        columns.append(np.flatnonzero(used | (weight != 0)))
        weights.append(weight[columns[-1]])
        adjoints.append({name: values[columns[-1]] for name, values in adjoint.items()})

    inputs = table.iloc[rays].drop(columns=_NOT_INPUTS, errors="ignore").assign(flag=simulation.flag[rays])
    dataset = table_to_dataset(inputs, "").rename_dims(observation="ray")
    for variable in dataset.variables.values():  # plain variables are simplest for other languages
        variable.attrs.pop("coordinates", None)
    dataset.attrs = {"title": f"Test vectors of {operator.name}"}
    counts, index = np.array([len(each) for each in columns], np.int32), np.concatenate(columns)
    tangent = np.where(simulation.ok, jacobian.matvec(dx), np.nan)

    def add(name: str, dimension: str, values: Any, meaning: str, units: str = "1") -> None:
        dataset[name] = (dimension, "level")[: np.ndim(values)], values, {"long_name": meaning, "units": units}

    add("first_column", "ray", (np.cumsum(counts) - counts).astype(np.int32), "the ray's first column, from 0")
    add("column_count", "ray", counts, "how many columns the ray has")
    dataset["column_count"].attrs["sample_dimension"] = "column"
    add("value", "ray", simulation.value[rays], "H(x)", operator.units)
    add("tangent", "ray", tangent[rays], "H dx", operator.units)
    add("dy", "ray", dy[rays], "the adjoint's input")
    (latitude, longitude), (y, x) = state.grid.mesh(), np.unravel_index(index, state.grid.shape)
    add("grid_y", "column", y.astype(np.int32), "the column's row in the grid, from 0")
    add("grid_x", "column", x.astype(np.int32), "the column's place in that row, from 0")
    add("column_latitude", "column", latitude[y, x], "latitude of the column", "degrees_north")
    add("column_longitude", "column", longitude[y, x], "longitude of the column", "degrees_east")
    add("column_weight", "column", np.concatenate(weights), "bilinear weight at the observation's position")
    add("ground", "column", np.broadcast_to(state.ground()[0], state.grid.shape)[y, x], "height of the ground", "m")
    for name, values in _as_columns(state, state.vector).items():
        units, x_ad = (_UNITS | state.field_units).get(name, "1"), np.concatenate([each[name] for each in adjoints])
        if taken := [each for each in (name, f"d_{name}") if each in dataset]:
            raise ValueError(f"test vectors have a variable '{taken[0]}' already; rename the field {name}")
        add(name, "column", values[index], f"x: {name}", units)
        add(f"d_{name}", "column", _as_columns(state, dx)[name][index], f"dx: {name}", units)
        add(f"adjoint_{name}", "column", x_ad, f"the adjoint of dy: {name}", f"({operator.units})/({units})")
    field = level_field(state, operator)[y, x]
    add("level_height", "column", field[..., HEIGHT], "height of the level above sea level", "m")
    add("level_refractivity", "column", np.exp(field[..., LOG_N]), "refractivity by the built-in formula")
    if isinstance(state, Atmosphere):
        add("level_pressure", "column", state.pressure[y, x], "pressure on the level", "Pa")
        add("a", "level", state.a, "pressure is a + b ps", "Pa")
        add("b", "level", state.b, "pressure is a + b ps")
    formula = operator.medium.coefficients
    return dataset.assign_attrs(
        operator=json.dumps(OPERATOR_CHOICE.dump(operator)),
        state_variables=" ".join(state.variables),
        grid_shape=np.array(state.grid.shape, np.int32),
        dry_gas_constant=DRY_GAS_CONSTANT,
        vapour_gas_constant=VAPOUR_GAS_CONSTANT,
        **ExtendedFormula(*formula)._asdict() | {"compressible": np.int32(is_compressible(formula))},
    )


def _as_columns(state: State, vector: Array) -> dict[str, Array]:
    """Split a state vector into its variables, each of shape (column,) or (column, level)."""
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in state.unpack(vector).items()}
