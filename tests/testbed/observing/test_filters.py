"""The quality control filters, alone and in sequence."""

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter

import testbed
from operators.geometry.geodesy import local_axes
from testbed.observing.filters import AnyFilter, Filter, Thinning, apply_filters

TABLE = pd.DataFrame(
    {
        "station": ["A", "A", "B", "C"],
        "latitude": [50, 50, 50.1, 60],
        "longitude": [179, 179, 179, -179],
        "height": [10, 10, 900, 2500],
        "model_ground": [0, 0, 500, 2400],
        "elevation": [4, 30, 60, 90],
        "value": [30, 5, 3, 2],
        "o_minus_b": [0.0, 0.19, -0.21, 0.0],
        "error": 0.03,
        "background_error": 0.04,
        "flag": "ok",
    }
)


def flags(table, *filters):
    return apply_filters(TypeAdapter(list[AnyFilter]).validate_python(list(filters)), table)


@pytest.mark.parametrize(
    ("given", "rejected"),
    [
        ({"name": "bounds", "min": 2.5, "max": 20}, [0, 3]),
        ({"name": "bounds", "column": "latitude", "max": 55}, [3]),
        ({"name": "domain", "latitude": [40, 70], "longitude": [180, 190]}, [0, 1, 2]),
        ({"name": "elevation", "min": 5}, [0]),
        ({"name": "station-height", "max": 2000}, [2, 3]),
        ({"name": "blacklist", "values": ["a"]}, [0, 1]),
        ({"name": "thinning", "distance_km": 20}, [2]),
        ({"name": "thinning", "every": 2}, [1]),
        ("first-guess", [2]),
    ],
)
def test_each_filter_rejects_the_rows_beyond_its_limits(given, rejected):
    assert np.flatnonzero(flags(TABLE, given) != "ok").tolist() == rejected


def test_filters_run_in_order_on_the_rows_that_earlier_ones_pass():
    thin, ban = {"name": "thinning", "distance_km": 20}, {"name": "blacklist", "values": ["A"]}
    assert flags(TABLE, ban, thin).tolist() == ["blacklisted", "blacklisted", "ok", "ok"]
    assert flags(TABLE, thin, ban).tolist() == ["blacklisted", "blacklisted", "thinned", "ok"]


@pytest.mark.parametrize("seed", range(3))
def test_thinning_keeps_the_minimum_distance_and_leaves_no_larger_gap(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"latitude": rng.uniform(80, 90, 300), "longitude": rng.uniform(-180, 180, 300), "flag": "ok"})
    kept = flags(table, {"name": "thinning", "distance_km": 150}) == "ok"
    points = 6371 * local_axes(table["latitude"].to_numpy(), table["longitude"].to_numpy())[2]
    distance = np.linalg.norm(points[:, None] - points[kept], axis=-1)
    assert np.sort(distance[kept])[:, 1].min() > 150
    assert distance.min(axis=1).max() <= 150


def test_thinning_by_distance_spares_the_rows_at_other_times():
    times = pd.to_datetime(["2020-01-01 00:00", "2020-01-01 12:00", "2020-01-01 14:00", "2020-07-01 00:00"])
    table, thin = TABLE.assign(latitude=[50, 50, 50.1, 50.1], longitude=0, time=times), {"name": "thinning"}
    for rows in (table.assign(station=list("AABB")), table.assign(occultation=[1, 1, 2, 2])):
        assert flags(rows, thin | {"distance_km": 20}).tolist() == ["ok", "ok", "thinned", "ok"]


@pytest.mark.parametrize("geometry", [{}, {"elevation": 30.0}])
def test_a_stride_keeps_whole_epochs_of_gradients_and_skies_in_any_order(geometry):
    table = pd.DataFrame({"time": pd.date_range("2020-01-01", periods=4, freq="h").repeat(2), "azimuth": [0, 90] * 4})
    table = table.assign(station="A", flag="ok", **geometry).sample(frac=1, random_state=0)
    assert sorted(table.index[flags(table, {"name": "thinning", "every": 2}) == "ok"]) == [0, 1, 4, 5]


def test_thinning_takes_a_drifting_sonde_with_a_time_at_each_level_as_one_profile():
    table = pd.DataFrame({"time": pd.date_range("2020-01-01", periods=4, freq="10min"), "longitude": np.arange(4) / 4})
    table = table.assign(station="A", latitude=50.0, quantity="temperature", flag="ok")
    assert flags(table, {"name": "thinning", "distance_km": 100, "every": 2}).tolist() == ["ok", "thinned"] * 2


def test_blacklist_matches_numbers_in_a_column_with_gaps():
    ban = {"name": "blacklist", "column": "satellite", "values": ["751"]}
    assert (flags(TABLE.assign(satellite=[751, np.nan, 3, 751]), ban) != "ok").tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"name": "blacklist", "values": ["A", "Z"]}, "no station Z "),
        ("station-height", "no terrain"),
        ({"name": "elevation", "min": 5}, "no column 'elevation'"),
        ("bounds", "tests nothing"),
        ("thinning", "thins nothing"),
    ],
)
def test_a_filter_that_cannot_test_warns(given, message):
    with pytest.warns(testbed.InputWarning, match=message):
        flags(TABLE.drop(columns=["model_ground", "elevation"]), given)


def test_station_height_rejects_unnamed_stations_far_from_the_ground():
    state = testbed.nature_run(points=[9, 9], levels=10)
    table = {"latitude": state.grid.latitude[4], "longitude": state.grid.longitude[4], "value": 2.3}
    table["height"] = state.orography[4, 4] + np.array([0, 400])
    found = testbed.assimilate(state, {"a": {"table": table, "operator": "ztd", "filters": ["station-height"]}})
    assert found.tables["a"]["flag"].tolist() == ["ok", "station height out of range"]


def test_a_filter_instance_without_a_reason_is_named_after_its_class():
    class Low(Filter):
        def reject(self, table):
            return table["elevation"] < 5

    assert apply_filters([Low()], TABLE).tolist() == ["rejected by Low", "ok", "ok", "ok"]


def test_thinning_counts_the_levels_of_a_profile_of_the_users_own_quantity():
    rows = {"station": "A", "latitude": 50.0, "longitude": 8.0, "height": 1e3 * np.arange(6), "quantity": "dust"}
    table = pd.DataFrame(rows).assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta([0, 0, 0, 1, 1, 1], "min"))
    assert Thinning(every=2).reject(table).tolist() == [False, True] * 3
