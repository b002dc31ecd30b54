"""Users' operators that read a state's further fields."""

import numpy as np
import pytest

import testbed
from operators import Atmosphere, Grid
from operators.custom.faults import UserCodeError
from operators.states.subgrid import Subgrid
from testbed.workbench import ColumnOperator, PathOperator, PlaneOperator, built_in, check
from testbed.workbench.vectors import port_vectors

AIR = testbed.nature_run(points=[9, 9], levels=14, terrain=300)
RNG = np.random.default_rng(0)
RAIN = 2e-3 * RNG.random(AIR.shape) * (AIR.heights < 5000)
WET = AIR.with_fields({"dust": 1 + RNG.random(AIR.shape), "rain": RAIN}, {"dust": "1"})
RAYS = {"latitude": 52.2, "longitude": [9.3, 10.4, 11.0], "height": [0, 400, 900], "azimuth": 40.0}
RAYS |= {"elevation": [10.0, 30.0, 80.0]}


class Column(ColumnOperator):
    quantity, units = "load", "m"

    def forward(self, column, observation):
        air = column.at(observation.height + np.array([-500.0, 300.0, 2000.0, 70e3]))
        return np.sum(1e3 * air.rain * air.density + air.dust**2)


class Plane(PlaneOperator):
    quantity, units = "load", "m"
    geometry = ("latitude", "longitude")
    columns: int = 3

    def forward(self, air, observation):
        return np.sum(air.rain * air.dust) + air[1].above(1000.0).rain[0]


class Path(PathOperator):
    frozen_path_tolerance = 1.0
    nodes: int = 31

    def forward(self, air, observation):
        return np.sum((air.rain + 1e-4 * air.dust) * air.length)


class Formula(built_in("std")):
    def refractivity(self, air):
        return air.refractivity + 1450 * air.density * air.rain

    def interpolate(self, lower, upper, fraction):
        return (1 - fraction) * lower.refractivity + fraction * upper.refractivity + lower.dust * 1e-3


class Corrected(built_in("std")):
    def correction(self, column, observation):
        return np.sum(column.rain)


class Stepwise(ColumnOperator):
    def forward(self, air, observation):
        total = np.zeros(1, air.rain.dtype)
        total[0] = np.sum(air.rain * air.dust)
        return total[0]


@pytest.mark.filterwarnings("ignore:.*falling back")
@pytest.mark.parametrize("kind", [Column, Plane, Path, Formula, Corrected, Stepwise])
def test_derivatives_are_automatic(kind):
    assert [test for test in check(kind(), WET, RAYS) if not test.passed] == []
    jacobian, change = kind().linearise(WET, RAYS)[1], np.zeros(WET.vector.size)
    WET.unpack(change)["rain"][:] = 1e-3 * RAIN  # alone, so that the air's larger terms hide nothing
    more, less = (
        kind().simulate(WET.with_vector(WET.vector + c), RAYS, path_from=WET).value for c in (change, -change)
    )
    assert (jacobian @ change > 0).all()
    np.testing.assert_allclose(jacobian @ change, (more - less) / 2, rtol=1e-5)
    subgrid = Subgrid(WET.grid, (1, 1))
    np.testing.assert_allclose(jacobian.on_subgrid(subgrid) @ change, jacobian @ change, rtol=1e-6)


def test_a_vertical_ray_sums_the_column():
    """The top level has rain, which must not go on above it."""
    state = Atmosphere(Grid.point(), AIR.a, AIR.b, AIR.temperature[0, 0], AIR.specific_humidity[0, 0], 1e5)
    heights = state.heights[0, 0]
    state = state.with_fields({"rain": 1e-3 * heights / heights[-1], "dust": 0.0}, {"dust": "1"})
    ray = RAYS | {"longitude": 0.0, "height": heights[0], "elevation": 90.0}
    added = state.field(Path().medium).data[0, -1, 0] - heights[-1]  # over which the rain falls to zero
    exact = 0.5e-3 * (heights[-1] - heights[0] ** 2 / heights[-1] + added)
    assert Path(nodes=2001).simulate(state, ray).value[0] == pytest.approx(exact, rel=2e-3)
    top = {"latitude": 0.0, "longitude": 0.0, "height": 60e3}
    assert Column().simulate(state, top).value[0] == 0


def test_a_kilogram_of_water_over_a_square_metre_adds_its_delay():
    air = testbed.nature_run(points=[3, 3], levels=150, terrain=0, front=None, mesoscale=0)
    state = air.with_fields({"rain": 1e-3 * np.exp(-(((air.heights - 2000) / 800) ** 2)), "dust": 0.0}, {"dust": "1"})
    ray = {"latitude": 52.0, "longitude": 10.0, "height": 10.0, "elevation": 90.0, "azimuth": 0.0}
    wet, dry = (
        Formula().simulate(each, ray).value[0] for each in (state, state.with_fields(state.fields | {"rain": 0}))
    )
    water = -np.trapezoid(state.fields["rain"][1, 1], state.pressure[1, 1]) / 9.805
    assert wet - dry == pytest.approx(1.45e-3 * water, rel=3e-3)


def test_a_missing_field_is_named_with_the_remedy():
    with pytest.raises(UserCodeError, match=r"the air has no 'rain'.*'fields: \[rain\]'"):
        Corrected().simulate(AIR, RAYS)
    with pytest.raises(UserCodeError, match=r"no 'dust'(.|\n)*for dust, give a model"):
        check(Plane())


def test_check_supplies_rain_and_finds_a_wrong_derivative():
    class Wrong(ColumnOperator):
        def forward(self, air, observation):
            return np.sum(air.rain**1.5)

        def derivative(self, air, observation):
            return {"rain": 1.5 * air.rain**0.5 * (1 + (np.arange(air.rain.size) == 3))}

    assert next(test.fault for test in check(Wrong()) if not test.passed).startswith("rain at level 3")


def test_port_vectors_hold_the_fields():
    vectors = port_vectors(Corrected(), WET)
    assert vectors["rain"].attrs["units"] == "kg kg-1" and vectors["adjoint_rain"].any()
    total = sum((vectors[f"adjoint_{name}"] * vectors[f"d_{name}"]).sum() for name in WET.variables)
    np.testing.assert_allclose(total, (vectors["tangent"] * vectors["dy"]).sum(), rtol=1e-10)
