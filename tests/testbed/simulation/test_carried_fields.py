"""Further fields: synthetic cloud and rain, and their way through backgrounds, forecasts and analyses."""

import numpy as np
import pytest

import testbed
from testbed.assimilation.background_error import BackgroundError
from testbed.assimilation.humidity import _layer_mass, within_limits
from testbed.assimilation.hybrid import ErrorsOfTheDay, HybridError
from testbed.files.datasets import to_dataset
from testbed.forecast.transport import Transport, Wind
from testbed.simulation.displacement import Weather
from testbed.simulation.regrid import coarsen, interpolate_levels, thin_levels, uniform_column
from testbed.simulation.remap import remap
from testbed.simulation.truth import Truth
from testbed.simulation.twin import Background, Twin

SMALL = {"latitude": [50, 54], "longitude": [7, 13], "points": [16, 16], "levels": 14}
TRUTH = SMALL | {"fields": ["cloud_water", "rain"]}
WET = testbed.nature_run(**TRUTH)
OPERATOR = """
from testbed.workbench import built_in

class Wet(built_in("ztd")):
    def refractivity(self, air):
        return air.refractivity + 1450 * air.density * (air.rain + air.cloud_water)
"""


def test_synthetic_hydrometeors_lie_where_they_should():
    state = testbed.nature_run(points=[60, 60], levels=25, fields=["rain", "snow", "cloud_water"])
    dry = testbed.nature_run(points=[60, 60], levels=25)
    np.testing.assert_array_equal(state.vector[: dry.vector.size], dry.vector)
    rain, snow, cloud = state.fields.values()
    assert state.temperature[rain > 0].min() > 273.15 and state.temperature[snow > 0].max() < 275.2
    assert not cloud[..., 0].any() and min(rain.min(), snow.min(), cloud.min()) == 0
    assert 1e-3 < rain.max() < 4e-3 and 0.1 < (rain[..., 0] > 1e-5).mean() < 0.4
    assert not rain[-15:, :15].any() and rain[:15, -15:].any()  # the cold side is dry, and the warm has showers


@pytest.mark.parametrize(
    "change",
    [
        lambda state: coarsen(state, 70),
        lambda state: thin_levels(state, 6),
        lambda state: interpolate_levels(state, 9, 20e3),
        lambda state: uniform_column(state, 52.1, 9.2),
    ],
)
def test_a_field_is_regridded_as_temperature_is(change):
    new = change(WET.with_fields({"copy": WET.temperature}, {"copy": "K"}))
    np.testing.assert_allclose(new.fields["copy"], new.temperature, rtol=1e-12)
    assert new.field_units == {"copy": "K"}


def test_remapping_is_linear_in_log_pressure_and_rain_ends_at_the_top():
    low = testbed.nature_run(**SMALL, top=20e3)
    low = low.with_fields({"log_p": np.log(low.pressure), "rain": 1e-4}, {"log_p": "1"})
    new = remap(low, testbed.nature_run(**SMALL | {"levels": 19}))
    ends = low.pressure[..., -1:], low.pressure[..., :1]
    np.testing.assert_allclose(new.fields["log_p"], np.log(new.pressure.clip(*ends)), rtol=1e-12)
    np.testing.assert_allclose(new.fields["rain"], 1e-4 * (new.pressure >= ends[0]))


def test_a_field_moves_with_the_wind():
    """A blob's centre is carried 10 m/s × 1 h, forwards by the model and backwards by a lag."""
    y, x = np.meshgrid(*WET.grid.plane_km(), indexing="ij")
    state = WET.with_fields({"rain": 1e-3 * np.exp(-(x**2 + y**2) / 60**2)[..., None]})
    wind = Wind(speed=10.0, direction=270.0)
    earlier = state.with_vector(state.vector + Weather(state).hours_ago(1.0, wind))
    for moved, km in ((Transport(state, wind, 3600).advance(state, 0), 36), (earlier, -36)):
        assert np.average(x, weights=moved.fields["rain"][..., 3]) == pytest.approx(km, rel=0.02)


def test_rain_stays_above_zero_and_keeps_its_mass():
    vector = WET.vector.copy()
    wanted = WET.unpack(vector)["rain"]
    wanted *= 1 + np.random.default_rng(0).standard_normal(WET.shape)
    rain, mass = within_limits(WET, vector).fields["rain"], _layer_mass(WET)
    assert wanted.min() < 0 and rain.min() == 0 and not rain[wanted == 0].any()
    assert np.sum(rain * mass) == pytest.approx(np.sum(wanted * mass), rel=1e-9)


def test_only_the_fields_that_b_names_have_errors():
    section = {"fields": {"rain": {"sigma": 0.2}}}
    sigma = WET.unpack(BackgroundError.model_validate(section).build(WET).sigma)
    np.testing.assert_allclose(sigma["rain"], 0.2 * WET.fields["rain"])
    members = [WET.vector * factor for factor in (0.99, 1.01)]
    hybrid = ErrorsOfTheDay(HybridError.model_validate(section | {"ensemble": {"weight": 1}}), None, lambda _: members)
    spread = WET.unpack(hybrid.build(WET).sigma)
    assert spread["rain"].any() and not spread["cloud_water"].any() and not sigma["cloud_water"].any()
    with pytest.raises(testbed.InputError, match=r"fields\.ice: the background has no ice"):
        BackgroundError.model_validate({"fields": {"ice": {}}}).build(WET)


@pytest.mark.parametrize(
    "keys", [{"method": "displace"}, {"method": "lag"}, {"spacing_km": 60, "levels": 8}, {"fields": ["rain"]}]
)
def test_every_background_has_the_fields(keys):
    twin = Twin(Truth(**TRUTH), Background(**keys), BackgroundError(), 1)
    background, truth = twin.background(), twin.on_analysis_grid(twin.truth)
    assert list(background.fields) == list(truth.fields) == keys.get("fields", TRUTH["fields"])
    assert background.fields["rain"].min() >= 0 and background.fields["rain"].max() > 1e-4
    assert np.array_equal(background.fields["rain"], truth.fields["rain"]) == ("method" not in keys)


def test_a_field_that_is_not_there_is_refused():
    with pytest.raises(testbed.InputError, match="a synthetic truth has no ozone"):
        testbed.nature_run(fields=["ozone"])
    with pytest.raises(testbed.InputError, match="the truth has no ice"):
        Twin(Truth(**TRUTH), Background(fields=["ice"]), BackgroundError(), 1)


def test_an_osse_analyses_scores_and_draws_the_fields_of_a_file(tmp_path):
    (tmp_path / "wet.py").write_text(OPERATOR)
    to_dataset(WET.with_fields(WET.fields | {"dust": 2.0}, {"dust": "ug m-3"})).to_netcdf(tmp_path / "truth.nc")
    known = {name: {"sigma": 0} for name in ("temperature", "specific_humidity", "surface_pressure")}
    error = {"name": "constant", "value": 2e-4}
    result = testbed.run(
        {
            "study": "osse",
            "truth": {"file": str(tmp_path / "truth.nc"), "fields": ["rain", "cloud_water", "dust"]},
            "background_error": known | {"fields": {"rain": {"length_km": 80}, "dust": {}}},
            "network": {"name": "random", "count": 100},
            "observations": {"ztd": {"operator": f"{tmp_path / 'wet.py'}:Wet", "error": error}},
        },
        tmp_path / "run",
    )
    assert result.metrics["rain_error_ratio"] < 0.8
    assert result.metrics["cloud_water_error"] == 0 and result.metrics["dust_error_ratio"] == 1
    assert result.data["errors"]["dust"].attrs["units"] == "ug m-3" and result.data["analysis"]["rain"].min() >= 0
    assert [path.name for path in (tmp_path / "run/figures").glob("increment-*.png")] == ["increment-rain.png"]
    assert "Rain error (g/kg)" in (tmp_path / "run/report.html").read_text()


def test_cycled_4d_var_analyses_rain(tmp_path):
    (tmp_path / "wet.py").write_text(OPERATOR)
    experiment = {"study": "cycling", "truth": TRUTH, "cycles": 2, "spin_up": 0, "minimizer": {"method": "4d-var"}}
    experiment |= {"background_error": {"fields": {"rain": {}}}, "network": {"name": "random", "count": 20}}
    result = testbed.run(experiment | {"observations": {"ztd": {"operator": f"{tmp_path / 'wet.py'}:Wet"}}})
    background, analysis = result.data["background"], result.data["analysis"]
    change = {name: abs(analysis[name] - background[name]).max() / background[name].max() for name in TRUTH["fields"]}
    assert change["cloud_water"] < 1e-4 and change["rain"] > 1e-3
    assert analysis["rain"].min() >= 0 and result.metrics["rain_error"] > 0
