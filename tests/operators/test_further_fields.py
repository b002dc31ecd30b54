"""States that carry further fields, such as rain."""

import numpy as np
import pytest
import xarray as xr

import testbed
from operators import Atmosphere
from operators.states.subgrid import Subgrid

DRY = testbed.nature_run(points=[6, 7], levels=12)
RAIN = 1e-3 * np.random.default_rng(0).random(DRY.shape)
WET = DRY.with_fields({"rain": RAIN, "ozone": 3.0}, {"ozone": "ppmv"})
RAYS = {"latitude": 52.0, "longitude": 10.0, "height": 900.0, "elevation": [10.0, 60.0], "azimuth": 40.0}


def test_fields_follow_the_air_in_the_vector():
    np.testing.assert_array_equal(WET.vector, np.concatenate([DRY.vector, RAIN.ravel(), np.full(RAIN.size, 3.0)]))
    assert WET.field_units == {"rain": "kg kg-1", "ozone": "ppmv"}
    assert DRY.fields == WET.with_fields({}).fields == {}
    assert repr(WET).startswith("<Atmosphere: 6 × 7 columns over 47 to 57° N, 2 to 18° E, 12 levels; temperature")
    np.testing.assert_array_equal(Subgrid(WET.grid, (5, 6)).state(WET).fields["rain"], RAIN[::5, ::6])


def test_a_data_array_brings_its_unit_and_its_order():
    rain = xr.DataArray(1e3 * RAIN.T, dims=("level", "x", "y"), attrs={"units": "g/kg"})
    air = DRY.grid, DRY.a, DRY.b, DRY.temperature, DRY.specific_humidity, DRY.surface_pressure
    state = Atmosphere(*air, fields={"rain": rain, "dust": rain})
    np.testing.assert_allclose([state.fields["rain"], state.fields["dust"]], [RAIN, 1e3 * RAIN])
    assert state.field_units == {"rain": "kg kg-1", "dust": "g/kg"}


@pytest.mark.parametrize(
    ("fields", "units", "cause"),
    [
        ({"dust": RAIN}, {}, "dust has no unit"),
        ({"rain": RAIN}, {"rain": "g/kg"}, "that is in kg kg-1"),
        ({"rain": 1e3 * RAIN}, {}, "rain is outside"),
        ({"rain": RAIN * np.nan}, {}, "rain is missing"),
        ({"rain": RAIN[..., 0]}, {}, "does not fit"),
        ({"height": RAIN}, {"height": "m"}, "has a meaning already"),
        ({"cloud water": RAIN}, {}, "cannot name a field"),
        ({}, {"dust": "1"}, "not among the fields"),
    ],
)
def test_a_bad_field_is_refused(fields, units, cause):
    with pytest.raises(ValueError, match=cause):
        DRY.with_fields(fields, units)


@pytest.mark.filterwarnings("ignore:.*same at every elevation")
@pytest.mark.parametrize("name", ["ztd", "std", "iwv", "surface-pressure"])
def test_built_in_operators_ignore_them(name):
    (dry, of_dry), (wet, of_wet) = (testbed.make_operator(name).linearise(state, RAYS) for state in (DRY, WET))
    assert dry.ok.all()
    np.testing.assert_array_equal(wet.value, dry.value)
    weights, change = np.ones(dry.value.size), WET.typical_errors()
    np.testing.assert_array_equal(of_wet.T @ weights, np.pad(of_dry.T @ weights, (0, 2 * RAIN.size)))
    np.testing.assert_array_equal(of_wet @ change, of_dry @ change[: DRY.vector.size])
