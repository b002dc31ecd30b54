"""The short cuts that long tables take give what the general ways give."""

import netCDF4
import numpy as np
import pandas as pd
import pytest

import testbed
from operators.occultation.profiles import profile_numbers
from testbed.files import datasets, identity, netcdf


@pytest.mark.parametrize("seed", range(40))
def test_occultations_are_numbered_as_by_the_search_for_neighbours(seed):
    rng = np.random.default_rng(seed)
    names = np.repeat(rng.choice(["A", "B", "C", " C", "D", "E", "F", "G"], 3), 6)
    step = rng.choice([0.1, 0.1, 4.0], 2)  # degrees north and east
    latitude = np.cumsum(rng.uniform(0, step[0], 18)).clip(max=89.0)
    longitude = (179.5 + np.cumsum(rng.uniform(0, step[1], 18)) + 180) % 360 - 180
    time = pd.Timestamp("2020-07-01") + pd.to_timedelta(np.cumsum(rng.uniform(0, rng.choice([9, 9, 900]), 18)), "s")
    table = pd.DataFrame({"occultation": names, "latitude": latitude, "longitude": longitude, "time": time})
    searched = profile_numbers({"occultation": np.char.strip(names), "time": time}, latitude, longitude)
    np.testing.assert_array_equal(identity.profiles(table), pd.factorize(searched)[0])


def test_long_text_is_stored_as_characters_and_reads_back_the_same(tmp_path, monkeypatch):
    table = pd.DataFrame({"station": ["Höfn", "ONSA", "ONSA"], "latitude": 60.0, "longitude": [1.0, 2.0, 3.0]})
    table = table.assign(height=0.0, value=2.4, note=["", None, "a long remark"], time=pd.Timestamp("2020-07-01"))
    table.attrs["quantity"] = "ztd"
    netcdf.write_dataset(datasets.table_to_dataset(table, "Short"), tmp_path / "short.nc")
    for module in (datasets, netcdf):
        monkeypatch.setattr(module, "LONG_TEXT", 2)
    netcdf.write_dataset(datasets.table_to_dataset(table, "Long"), tmp_path / "long.nc")
    with netCDF4.Dataset(tmp_path / "long.nc") as file:
        assert file["note"].dtype == "S1" and list(file["note"][:]) == ["", "", "a long remark"]
        assert list(file["station"][:]) == ["Höfn", "ONSA", "ONSA"]
    for read in (lambda path: datasets.dataset_to_table(netcdf.load_dataset(path)), testbed.read_observations):
        pd.testing.assert_frame_equal(read(tmp_path / "long.nc"), read(tmp_path / "short.nc"))
