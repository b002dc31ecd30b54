"""What text files leave open or say in a producer's own way, on synthetic files and on real ones."""

import bz2

import numpy as np
import pandas as pd
import pytest
from support import shared

from operators import OPERATORS
from testbed.files.dates import parse_times
from testbed.files.geoid import undulation
from testbed.files.inspection import inspect_file
from testbed.files.observations import read_observations
from testbed.files.orbits import read_orbits
from testbed.files.stations import read_stations
from testbed.observing.sets import read_for_operator
from testbed.support.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::testbed.support.errors.InputWarning")

# As Ginan writes them. EGM96 is 40.2 m above the ellipsoid here.
SINEX = """%=TRO 2.00 GAA
+SITE/ID
 TEST       A 00000M000 P Somewhere  13.070000  52.380000   144.400   104.200
-SITE/ID
+TROP/SOLUTION
*STATION__ ____EPOCH_____ TGEWET STDDEV TGNWET STDDEV TROTOT STDDEV TROWET STDDEV
 TEST      2023:014:00300 -0.50 0.10 1.00 0.20 2361.30 1.50 81.00 1.50
-TROP/SOLUTION
%=ENDTRO
"""
COST = """COST-716 V2.2
TEST 00000M000
RECEIVER ANTENNA
   52.380000   13.070000     144.400     104.200       0.000
14-JAN-2023 00:05:00
GA__ Geoscience Aus      GINAN V2
    5    5    0
00000040
   1
 00 05 00 00000002 2361.3    1.5   81.0   -9.9   -9.9   -9.9   -9.9   3.43  -1.71   0.20   0.10 -99.999
   1
G05  4700.0    3.0  120.0   30.0
-----
"""
TRP = """ A PRIORI MODEL:  -17   MAPPING FUNCTION:    8   GRADIENT MODEL:    4
 STATION NAME     FLG   YYYY MM DD HH MM SS   YYYY MM DD HH MM SS   MOD_U   CORR_U  SIGMA_U TOTAL_U  CORR_N  SIGMA_N  CORR_E  SIGMA_E
 TEST 00000M000    A    2023 01 14 00 05 18                         2.2803  0.08100 0.00150 2.36130  0.00100 0.00020 -0.00050 0.00010
"""  # noqa: E501
SITE = "station,lat,lon,height\nTEST,52.38,13.07,104.2\n"
EMPTY = {
    "no bytes": "",
    "comments": "\ufeff\n# nothing this hour\n",
    "csv": "station,time,ztd,gradient_north,std,bending_angle\n",
    "csv with units": "station;date;hour;ztd\n;;;mm",
    "sinex": "%=TRO 2.00 ABC\n+TROP/SOLUTION\n-TROP/SOLUTION\n%=ENDTRO\n",
    "cost": COST[: COST.index("   1\n")] + "   0\n-----\n",
    "trp": TRP[: TRP.index(" TEST")],
}


@pytest.mark.parametrize("name", EMPTY)
def test_a_file_without_observations_gives_every_operator_a_table_without_rows(name, save):
    for operator in {(kind.quantity, kind.geometry): kind() for kind in OPERATORS.values()}.values():
        with pytest.warns(InputWarning, match="holds no observations"):
            assert read_for_operator(operator, save(EMPTY[name]), "value", "time").empty
    with pytest.warns(InputWarning, match="holds no observations"):
        assert list(read_observations([save(EMPTY[name]), save(SINEX, "full")])["value"]) == [2.3613]


def test_nevadas_columns_in_capitals_keep_their_meaning(save):
    table = read_observations(save("ID,DATE,ZTD,TIMES,SIGZTD,LAT,LON,HGT_M\nA,2020-01-03,2.4,300,0.002,52,13,144\n"))
    assert list(table.loc[0, ["time", "error", "ellipsoidal_height"]]) == [pd.Timestamp("2020-01-03 00:05"), 0.002, 144]


def test_a_column_of_empty_cells_is_still_the_quantity(save):
    assert read_observations(save("lat,lon,ztd\n50,10,\n"), "ztd")["value"].isna().all()


def test_leap_seconds_and_hour_24_are_the_next_midnight_as_in_iso_8601():
    texts = ["2016-12-31T23:59:60Z", "2017-01-01 00:59:60+01:00", "20161231T235960", "2016-12-31T24:00:00"]
    texts += ["31.12.2016 24:00", "201612312400", "2016:366:86400"]
    assert (parse_times(pd.Series(texts)) == np.datetime64("2017-01-01")).all()
    assert np.isnat(parse_times(pd.Series(["2017-01-01 00:00", None]))).tolist() == [False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,ztd\n2016-12-31T24:30:00,2.4\n", "line 2.*not a date"),
        ("time,ztd\n12:00:00.1234,2.4\n", "line 2.*not a date"),
        ("time,ztd\n2023:366:00000,2.4\n", "line 2.*a day of that year"),
        ("date,hour,ztd\n2023-01-14 12:30,6,2.4\n", "line 2.*other columns give another"),
        ("time,ztd\nCET,mm\n2023-01-01 12:00,2400\n", "must be UTC or GPS"),
        ("site,year,month,day,hour,ztd\nA,2023,1,1,99,2.4\n", "line 2: the hour is not"),
        ("lat,lon,x,y,z\n13.07,52.38,3800690,882077,5028791\n", "line 2.* km from x, y and z"),
        (SINEX.replace("2023:014", "2023:366"), "line 7.*not an epoch"),
        (TRP.replace("2.2803", "0.0000").replace("2.36130", "0.08100"), "line 3.*only corrections"),
        (TRP[:-9] + "\n", "line 3: expected a station"),
        ("NUM  STATION NAME           VX (M/Y)\n", "velocities"),
        (bz2.compress(SINEX.encode()), "an archive"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_right_is_refused_with_its_cause(text, message, save):
    with pytest.raises(InputError, match=message):
        read_observations(save(text))


@pytest.mark.parametrize(
    ("text", "message", "column", "expected"),
    [
        ("lat,lon,x,y,z\n0.91419,0.22804,3800690,882077,5028791\n", "read as radians", "latitude", 52.379),
        ("lat,lon,height\n0.91419,0.22804,104\n", "look like radians", "latitude", 0.91419),
        ("el,az,std\n0.5236,2.0944,4.7\n", "look like radians", "elevation", 0.5236),
        ("lat,lon,alt,x,y,z\n52.38,13.07,144.4,3800690,882077,5028791\n", "above the ellipsoid", "height", 104.2),
        ("ID,Lat,Lon,Hgt_m\nTEST,52.38,13.07,144.4\n", "above the ellipsoid", "height", 104.2),
        ("lat,lon,height,ztd\n52,13,-999,2.4\n", "below any land", "quality", "impossible height"),
        ("date,hr,ztd\n2023-01-14,12,2.4\n", "read as midnight", "hr", 12),
        (SINEX.replace("104.200", " 40.200"), "the geoid's own", "height", 104.2),
        (COST.replace("104.200", "184.600"), "81 m at odds", "height", 184.6),
        (COST.replace("   1\nG05", "   2\nG05"), "fewer slants", "value", 2.3613),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_a_file_leaves_open_is_read_with_a_warning(text, message, column, expected, save):
    with pytest.warns(InputWarning, match=message):
        assert read_observations(save(text))[column][0] == (
            expected if isinstance(expected, str) else pytest.approx(expected, rel=2e-3)
        )


@pytest.mark.parametrize("text", [SINEX, COST, TRP], ids=["sinex", "cost", "trp"])
def test_each_producers_gradients_are_those_that_it_estimated(text, save):
    table = read_observations(save(text), "gradient", save(SITE, "site.csv"))
    assert list(table["value"]) == pytest.approx([1e-3, -5e-4], abs=2e-6) and list(table["error"]) == [2e-4, 1e-4]
    assert list(table["azimuth"]) == [0, 90] and (table["time"] == "2023-01-14 00:05").all()


def test_sinex_gradients_in_parts_are_summed_and_nevadas_are_doubted(save):
    parts = SINEX.replace("TROWET STDDEV", "TGNDRY TGEDRY").replace("81.00 1.50", "-0.30 0.20")
    assert list(read_observations(save(parts), "gradient")["value"]) == [7e-4, -3e-4]
    with pytest.warns(InputWarning, match="interchanged"):
        read_observations(save(SINEX.replace("GAA", "NGL")), "gradient")


def test_bernese_rows_that_do_not_add_up_are_flagged_and_linear_gradients_left_out(save):
    text = TRP.replace("0.08100", "0.18100").replace("MODEL:    4", "MODEL:    2")
    with pytest.warns(InputWarning, match="GRADIENT MODEL 2"):
        table = read_observations(save(text), stations=save(SITE, "site.csv"))
    assert table["quality"][0] == "TOTAL_U is not MOD_U + CORR_U" and "gradient_north" not in table


def test_the_bundled_geoid_matches_ngas_finer_grid_also_at_the_poles_and_the_date_line():
    nodes = [(0, 0, 17.162), (4.75, 78.75, -106.991), (-8.25, 147.25, 85.391), (52.25, 373.25, 40.645)]
    latitude, longitude, expected = np.array(nodes).T
    assert undulation(None, latitude, longitude) == pytest.approx(expected, abs=0.3)
    around = np.arange(-180, 360, 17.3)
    for pole, height in ((90, 13.606), (-90, -29.534)):
        assert undulation(None, 0 * around + pole, around) == pytest.approx(height, abs=0.006)
        assert undulation(None, 0 * around + 0.9999 * pole, around) == pytest.approx(height, abs=0.05)
    assert undulation(None, np.full(3, -17.0), np.array([179.999, 180, -179.999])) == pytest.approx(51.434, abs=0.02)


def test_orbit_files_in_an_inertial_frame_or_joined_are_refused(save):
    header = "#dP2023  2 19  0  0  0.00000000       1 ORBIT J2000 FIT  ABC\n"
    with pytest.raises(InputError, match="inertial frame J2000"):
        read_orbits(save(header))
    with pytest.raises(InputError, match="PRN 1 occurs twice"):
        read_orbits(save(shared("data/orbits/yuma_20160331.alm").read_text().replace("  02\n", "  01\n", 1)))


def test_a_real_almanacs_span_follows_the_time_asked_for_and_not_today(monkeypatch):
    monkeypatch.setattr(pd.Timestamp, "now", lambda zone=None: pd.Timestamp("2040-01-01", tz=zone))
    almanac = read_orbits(shared("data/orbits/yuma_20160331.alm"))
    assert almanac.span[0] == pd.Timestamp("2016-03-26 19:50:07")  # a week before 589,824 s of week 1890
    assert almanac.span_near("2036-01-01")[0] == almanac.span[0] + pd.Timedelta(weeks=1024, seconds=-1)


def test_real_sp3_files_of_version_a_have_the_known_days_and_satellites():
    for number, day in ((4, 11), (5, 12), (6, 13)):
        orbits = read_orbits(shared(f"data/orbits/igs1335{number}.sp3.gz"))
        assert orbits.table.shape == (96, 29, 3)
        assert orbits.span[0] == pd.Timestamp(2005, 8, day) - pd.Timedelta(seconds=13)


def test_real_bernese_files_give_the_known_delays_and_gradients():
    path, stations = shared("data/ground/bernese_CO24032A.TRP"), shared("data/ground/bernese_METEONET.CRD")
    table = read_observations(path, stations=stations)
    assert (len(table), table["station"].nunique(), table["height"].count()) == (826, 65, 826)
    assert list(table.loc[0, ["station", "value", "error"]]) == ["BAIA", 2.32603, 0.00076]
    assert (table["quality"] == "ok").all() and inspect_file(stations)["kind"] == "stations"
    assert list(read_observations(path, "gradient", stations)["value"][:2]) == [-0.00011, -0.0003]


def test_nevadas_real_table_gives_the_known_delay_above_sea_level_at_its_second(save):
    text = shared("data/ground/unr_california_20200103.csv").read_text().replace(",0,0.0024,", ",43500,0.0024,", 1)
    with pytest.warns(InputWarning, match="the error 2.1663 is impossible"):
        table = read_observations(save(text))
    assert len(table) == 39 and list(table.loc[0, ["station", "value", "error"]]) == ["7ODM", 2.1606, 0.0024]
    assert table["time"][0] == pd.Timestamp("2020-01-03 12:05") and table["ellipsoidal_height"][0] == 762.072
    assert 30 < table["height"][0] - 762.072 < 35  # the geoid lies under the ellipsoid in California


def test_both_real_spanish_station_tables_give_the_known_position():
    with pytest.warns(InputWarning, match="read as radians"):
        radians = read_stations(shared("data/ground/spain_stations_radians.csv"))
    delays = shared("data/ground/spain_ztd_20150101.csv")
    table = read_observations(delays, stations=shared("data/ground/spain_stations_xyz.csv"))
    assert len(table) == table["height"].count() == 44 * 24
    for first in (radians.iloc[0], table.iloc[0]):
        assert [first.latitude, first.longitude] == pytest.approx([36.11104, -5.44417], abs=5e-6)
        assert first.height == pytest.approx(74.44, abs=0.16)  # the bundled geoid's error at 99% of places
