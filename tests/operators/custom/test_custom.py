"""Operators in plain NumPy, against the built-in ones and closed forms."""

import math

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

from operators import OPERATORS, Grid, RefractivityField
from operators.checks import perturbation
from operators.custom.autodiff import reverse_mode
from operators.custom.faults import UserCodeError
from operators.geometry.geodesy import osculating_radius
from testbed.simulation.synthetic import Synthetic
from testbed.workbench import ColumnOperator, PathOperator, PlaneOperator, built_in, check
from testbed.workbench.cases import port_rows, standard_case, standard_state

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # no test falls back from reverse mode unawares

HEIGHTS = np.linspace(0, 40e3, 21)
LAYERED = RefractivityField(Grid.point(), HEIGHTS, 300 * np.exp(-HEIGHTS / 7000))
STATION = {"latitude": 45.0, "longitude": 0.0, "height": 500.0}


def assert_same(one, other, state, table, values=1e-11, slopes=1e-9):
    (first, a), (second, b) = one.linearise(state, table), other.linearise(state, table)
    assert first.ok.any()
    assert list(first.flag) == list(second.flag)
    np.testing.assert_allclose(first.value, second.value, rtol=values)
    back, right = (h.rmatvec(np.linspace(1, 2, h.shape[0])) * state.typical_errors() for h in (a, b))
    assert np.abs(back - right).max() <= slopes * np.abs(right).max()


def failures(operator, *case):
    return {(test.link, test.test): test.fault for test in check(operator, *case) if not test.passed}


def few_slants():
    state = Synthetic(latitude=(44, 60), longitude=(-2, 22), points=(5, 5), levels=12).generate(seed=0)
    return state, {"latitude": 52.1, "longitude": 10.1, "height": 700, "elevation": [3, 30], "azimuth": [40, 200]}


class Slant(PathOperator):
    def forward(self, air, observation):
        return 1e-6 * np.sum(air.refractivity * air.length) + air.geometric_delay


class Zenith(ColumnOperator):
    def forward(self, column, observation):
        air = column.above(observation.height)
        return 1e-6 * np.sum(np.diff(air.height) * np.diff(air.refractivity) / np.diff(np.log(air.refractivity)))


def test_path_operator_matches_built_in_std_including_edge_cases():
    assert_same(Slant(), OPERATORS["std"](), standard_state(), port_rows(Slant(), standard_state()))
    assert not failures(Slant(nodes=31), *few_slants())


def test_path_operator_on_t_q_p_matches_std_with_state_interpolation():
    class FromState(PathOperator):
        def forward(self, air, observation):
            e, t = air.vapour_pressure, air.temperature
            return 1e-6 * np.dot(0.776 * (air.pressure - e) / t + 0.704 * e / t + 3739 * e / t**2, air.length)

    class Whole(FromState):
        def forward(self, air, observation):
            return super().forward(air, observation) + air.geometric_delay

    # The paths differ a little, being bent by different interpolations.
    assert_same(Whole(), OPERATORS["std"](interpolation="state"), *standard_case(Whole()), values=1e-5, slopes=5e-3)
    assert not failures(FromState(), *few_slants())


def test_column_operator_matches_the_exponential_closed_form_and_passes_check():
    exact = 300e-6 * 7000 * (math.exp(-500 / 7000) - math.exp(-40 / 7))
    assert Zenith().simulate(LAYERED, STATION).value == pytest.approx([exact], rel=1e-12)
    assert not failures(Zenith())
    assert not failures(Zenith(), LAYERED, STATION)


def test_a_column_operator_is_flagged_as_the_built_in_one_is():
    table = port_rows(Zenith(), standard_state())
    table.loc[0, "latitude"] = np.nan
    flags = [list(operator.simulate(standard_state(), table).flag) for operator in (Zenith(), OPERATORS["ztd"]())]
    assert flags[0] == flags[1]
    assert len(set(flags[0])) == 5


def test_plane_operator_recovers_the_analytic_gradient_along_each_azimuth():
    class Slope(PlaneOperator):
        def forward(self, plane, observation):
            ends = [plane[i].at(3000.0).refractivity for i in (0, -1)]
            return (ends[1] - ends[0]) / (plane.distance[-1] - plane.distance[0])

    grid = Grid(np.linspace(-5, 5, 11), np.linspace(-5, 5, 11))
    tilted = RefractivityField(grid, HEIGHTS, 300 * np.exp(0.01 * grid.mesh()[0][..., None] - HEIGHTS / 7000))
    radius = osculating_radius(0, 0)
    table = {"latitude": 0, "longitude": 0, "azimuth": [0, 90, 180], "radius_of_curvature": radius}
    found = Slope(columns=5, spacing=1e5).simulate(tilted, table | {"impact_parameter": radius}).value
    north = 300 * math.exp(-3 / 7) * math.sinh(0.01 * math.degrees(2e5 / radius)) / 2e5
    np.testing.assert_allclose(found, [north, 0, -north], rtol=1e-7, atol=1e-14)
    assert not failures(Slope(columns=5))


def test_forward_can_read_any_column_and_flag_a_row_with_nan():
    class Picky(Zenith):
        def forward(self, column, observation):
            return np.nan if observation.station == "S0002" else super().forward(column, observation)

    simulation, jacobian = Picky().linearise(*standard_case(Picky()))
    assert list(simulation.ok) == [True, False, True, True]
    assert "no finite value" in simulation.flag[1]
    assert list(jacobian @ np.ones(jacobian.shape[1]) != 0) == list(simulation.ok)
    assert Picky().linearise(LAYERED, {name: [] for name in STATION})[1].shape[0] == 0


IDIOMS = {
    "interp": lambda x: np.sum(np.interp([-1.0, 1.2, 2.5, 9.0], np.cumsum(x), x**2)),
    "trapezoid": lambda x: np.trapezoid(x**2, np.cumsum(x)) + np.trapezoid(np.outer(x, x), dx=2.0, axis=0)[1],
    "where": lambda x: np.sum(np.where(x > 1, x[0], np.sqrt(x))),
    "joins": lambda x: np.mean(np.concatenate([x, np.stack([x[0], x[2]])]) ** 2) + np.append(x, 1.0).prod(),
    "others": lambda x: np.polyval([1, 2, 3], np.flip(x).copy()) @ np.gradient(x) + np.linalg.norm(x),
    "limits": lambda x: np.sum(np.clip(x, 0.7, 1.2) * np.maximum(x, 1) + np.zeros_like(x)) + max(x[0], x[1]),
}


@pytest.mark.parametrize("idiom", IDIOMS)
def test_reverse_mode_of_numpy_functions_matches_finite_differences(idiom):
    function, x = IDIOMS[idiom], np.array([0.6, 1.3, 0.9, 1.1])
    differences = [(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    found = reverse_mode(lambda inputs: function(inputs["x"]), {"x": x}, function(x))
    np.testing.assert_allclose(found["x"], differences, rtol=1e-7, atol=1e-8)


def in_place(n):
    out = np.zeros_like(n)
    out[:] = n**2
    return out.sum()


def aliased(n):
    square = other = 1.0 * n
    other *= n
    return square.sum()


@pytest.mark.parametrize(
    ("total", "method", "accuracy"),
    [
        (in_place, "complex step", 1e-13),
        (aliased, "complex step", 1e-13),
        (lambda n: sum(math.pow(x, 2) for x in n), "differences", 1e-6),
        (lambda n: in_place(np.abs(n)), "differences", 1e-6),  # which a complex step gets wrong without a word
    ],
)
def test_untraceable_code_falls_back_to_another_method_with_one_warning(total, method, accuracy):
    class Awkward(ColumnOperator):
        def forward(self, column, observation):
            return total(column.refractivity)

    with pytest.warns(UserWarning, match=f"Awkward: falling back to {method}") as caught:
        jacobian = Awkward().linearise(LAYERED, STATION | {"height": [0, 1]})[1]
    assert len(caught) == 1
    assert total is aliased or "test_custom.py, line" in str(caught[0].message)
    exact = 2 * LAYERED.vector
    assert np.abs(jacobian.rmatvec(np.array([1.0, 0.0])) - exact).max() < accuracy * exact.max()


class Summed(ColumnOperator):
    def forward(self, air, observation):
        return np.sum(air.specific_humidity * air.temperature)


class ByHand(Summed):
    mistake: str = ""

    def tangent_linear(self, air, observation, change):
        terms = change.specific_humidity * air.temperature + air.specific_humidity * change.temperature
        return np.sum(terms) - (self.mistake == "tangent") * air.specific_humidity[2] * change.temperature[2]

    def adjoint(self, air, observation, weight):
        humidity_ad = weight * air.temperature
        humidity_ad[4:7] *= -1 if self.mistake == "adjoint" else 1
        return {"specific_humidity": humidity_ad, "temperature": weight * air.specific_humidity}


def test_own_tangent_linear_and_adjoint_are_checked_and_their_faults_located():
    assert not failures(ByHand())
    assert_same(ByHand(), Summed(), *standard_case(Summed()))
    found = failures(ByHand(mistake="tangent"))
    assert set(found) == {("your code", "tangent linear"), ("your code", "adjoint")}
    assert all(fault.startswith("temperature at level 2; worst for observation") for fault in found.values())
    found = failures(ByHand(mistake="adjoint"))
    assert ("your code", "tangent linear") not in found
    for test in (("your code", "adjoint"), ("your code", "adjoint against forward"), ("whole chain", "tangent linear")):
        assert found[test].startswith("specific_humidity at levels 4–6 ")


def test_check_locates_a_sign_error_in_a_path_operators_derivative():
    class Own(Slant):
        sign: float = 1.0

        def derivative(self, air, observation):
            return {"refractivity": 1e-6 * air.length * np.where(air.height > 30e3, self.sign, 1)}

    assert not failures(Own(), *few_slants())
    first = int((few_slants()[0].heights[2, 2] < 30e3).sum()) - 1
    assert failures(Own(sign=-1), *few_slants())["your code", "derivative"].startswith(
        f"refractivity at levels {first}–11"
    )


def test_check_attributes_an_adjoint_error_to_the_state_to_field_link(monkeypatch):
    state, table = standard_case(Zenith())
    honest = type(state).link

    def link(self, medium):
        right, spoilt = honest(self, medium), np.ones(self.vector.size)
        self.unpack(spoilt)["temperature"][..., 7] = -1
        return LinearOperator(right.shape, right.matvec, lambda field: spoilt * right.rmatvec(field), dtype=float)

    monkeypatch.setattr(type(state), "link", link)
    at_fault = "temperature at level 7"
    assert failures("ztd", state, table) == {
        ("state → field", "adjoint"): at_fault,
        ("whole chain", "adjoint"): at_fault,
    }


@pytest.mark.parametrize("name", ["ztd", "std", "gpc", "ro-1d", "ro-refractivity"])
def test_another_refractivity_formula_is_the_same_as_other_constants(name):
    class Rueger(built_in(name)):
        def refractivity(self, air):
            e, t = air.vapour_pressure, air.temperature
            return 0.776890 * (air.pressure - e) / t + 0.712952 * e / t + 3754.63 * e / t**2

    # The state's link keeps its slopes in single precision.
    assert_same(Rueger(), OPERATORS[name](constants="rueger"), *standard_case(Rueger()), values=1e-9, slopes=1e-6)


def test_another_interpolation_and_top_closure_give_their_closed_forms():
    class Linear(built_in("ztd")):
        def interpolate(self, lower, upper, fraction):
            return (1 - fraction) * lower.refractivity + fraction * upper.refractivity

    class Thin(built_in("ztd")):
        def scale_height(self, top):
            return 3000.0

    at_sea, n = STATION | {"height": 0.0}, LAYERED.refractivity.ravel()
    exponential, linear = 1e-6 * 7000 * 300, 1e-6 * (np.trapezoid(n, HEIGHTS) + 7000 * n[-1])
    for parts in (4, 8):
        left = (linear - Linear(sublevels=parts).simulate(LAYERED, at_sea).value[0]) / (linear - exponential)
        assert left == pytest.approx(parts**-2, rel=0.02)
    assert Thin().simulate(LAYERED, at_sea).value[0] == pytest.approx(exponential - 4000e-6 * n[-1], rel=1e-12)


def test_all_overrides_together_pass_check_and_parts_sum_to_the_value():
    class Changed(built_in("std")):
        def refractivity(self, air):
            return air.refractivity * (1 + 1e-6 * air.pressure / air.temperature)

        def interpolate(self, lower, upper, fraction):
            return (1 - fraction) * lower.refractivity + fraction * upper.refractivity

        def scale_height(self, top):
            return 29.3 * top.temperature

        def correction(self, column, observation):
            return 1e-4 * column.temperature[0] / observation.elevation

    assert not failures(Changed(sublevels=2), *few_slants())
    simulation = Changed(sublevels=2).simulate(*standard_case(Changed()), parts=True)
    assert set(simulation.parts) == {"hydrostatic", "wet", "geometric", "correction"}
    np.testing.assert_allclose(sum(simulation.parts.values()), simulation.value, rtol=1e-12)


def test_untraceable_override_falls_back_to_finite_differences():
    class Awkward(built_in("ztd")):
        def refractivity(self, air):
            return np.vectorize(math.fabs)(air.refractivity)

    with pytest.warns(UserWarning, match="falling back to differences"):
        assert_same(Awkward(), OPERATORS["ztd"](), LAYERED, STATION, slopes=1e-6)


@pytest.mark.parametrize(
    ("name", "formula", "complaint"),
    [
        ("ztd", lambda self, air: np.sort(air.refractivity), "from that point alone"),
        ("ztd", lambda self, air: air.refractivity - 1, "must be positive and finite, but is -"),
        ("ztd", lambda self, air: air.refractivity[1:], "a value for each"),
        ("ztd", lambda self, air: air.cloud, "no 'cloud'; it has height"),
        ("iwv", lambda self, air: air.refractivity, "does not integrate refractivity"),
        ("surface-pressure", lambda self, air: air.refractivity, "these methods would not be used"),
    ],
)
def test_invalid_override_is_refused_with_the_cause(name, formula, complaint):
    operator = type("Mine", (built_in(name),), {"refractivity": formula, "__module__": __name__})()
    with pytest.raises(ValueError, match=complaint):
        operator.simulate(*standard_case(operator))


def test_jacobian_stores_only_the_footprint_and_the_air_is_read_only():
    state, table = standard_case(Zenith())
    jacobian = Zenith().linearise(state, table)[1]
    assert sum(rays.blocks[0].values.size for rays, _ in jacobian.terms) == len(table) * 2 * state.shape[2]
    assert (jacobian @ perturbation(state, np.random.default_rng(0))).all()

    class Spoiler(ColumnOperator):
        def forward(self, air, observation):
            air.temperature[0] = 0

    with pytest.raises(UserCodeError, match="read-only"):
        Spoiler().simulate(state, table)
