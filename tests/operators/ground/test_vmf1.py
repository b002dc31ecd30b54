"""The Vienna Mapping Functions 1, alone and in ``mapped``."""

import numpy as np
import pandas as pd
import pytest
from support import small_osse

import testbed
from operators.checks import check_operator
from operators.ground import MappedDelay, vmf1
from testbed.workbench.cases import standard_case

# The test case of the IERS Conventions' routines VMF1 and VMF1_HT. The date is MJD 55055.
AH, AW, TIME, HEIGHT = 0.00127683, 0.00060955, "2009-08-12", 824.17
LATITUDE, ELEVATION = np.degrees(0.6708665767), 90 - np.degrees(1.278564131)
SITE, GRID, WET = 3.424342122738, 3.425088087973, 3.448299714693
RAY = {"latitude": LATITUDE, "longitude": 0.0, "height": HEIGHT, "elevation": ELEVATION, "azimuth": 0.0, "time": TIME}
SUMMER = "afgl:midlatitude-summer"


def test_vmf1_matches_the_iers_test_cases():
    assert vmf1(ELEVATION, LATITUDE, AH, AW, time=TIME) == pytest.approx((SITE, WET), abs=1e-11)
    assert vmf1(ELEVATION, LATITUDE, AH, AW, HEIGHT, TIME) == pytest.approx((GRID, WET), abs=1e-11)


@pytest.mark.parametrize(("time", "c"), [("1980-01-28", 0.063), ("1980-07-28T15", 0.0665), (None, 0.06475)])
def test_the_south_has_its_own_coefficient_and_season(time, c):
    s = np.sin(np.radians(3))
    expected = (1 + AH / (1 + 0.0029 / (1 + c))) / (s + AH / (s + 0.0029 / (s + c)))
    assert vmf1(3, -60, AH, AW, time=time)[0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("gridded", "hydrostatic"), [(False, SITE), (True, GRID)])
def test_mapped_uses_the_columns_before_the_options(gridded, hydrostatic):
    state, operator = testbed.read_model(SUMMER), MappedDelay(mapping="vmf1", vmf1_gridded=gridded, vmf1_ah=0.0012)
    ray = RAY | {"vmf1_ah": AH, "vmf1_aw": AW, "height": HEIGHT - 40, "undulation": 40.0}
    zenith = testbed.make_operator("ztd").simulate(state, ray | {"elevation": 90}, parts=True).parts
    expected = hydrostatic * zenith["zhd"] + WET * zenith["zwd"]
    np.testing.assert_allclose(operator.simulate(state, ray).value, expected, rtol=1e-11)


def test_rows_without_sound_coefficients_are_flagged_and_the_rest_pass_the_checks():
    operator = MappedDelay(mapping="vmf1", gradients=True)
    state, table = standard_case(operator)
    table = table.assign(vmf1_ah=AH, vmf1_aw=AW)
    table.loc[:3, ["vmf1_ah", "vmf1_aw"]] = [[np.nan, AW], [AH, -999], [AW, AH], [np.inf, AW]]
    simulation, jacobian = operator.linearise(state, table)
    assert set(simulation.flag[:4]) == {"mapping coefficients missing or out of range"}
    assert np.isnan(simulation.value[:4]).all()
    assert not (jacobian @ state.typical_errors())[:4].any()
    assert simulation.ok[4:].any()
    assert [check for check in check_operator(operator, state, table) if not check.passed] == []


def test_coefficients_are_read_from_a_file_and_a_missing_column_is_named(tmp_path):
    operator, path = MappedDelay(mapping="vmf1"), tmp_path / "slants.csv"
    pd.DataFrame(RAY | {"std": 7.5, "ah": [AH, None], "A_w": AW}).to_csv(path, index=False)
    found = testbed.forward(SUMMER, path, operator)
    assert list(found["flag"]) == ["ok", "mapping coefficients missing or out of range"]
    pd.DataFrame(RAY | {"std": 7.5, "ah": [AH]}).to_csv(path, index=False)
    with pytest.raises(testbed.InputError, match=r"slants\.csv.*vmf1_aw"):
        testbed.forward(SUMMER, path, operator)
    with pytest.raises(testbed.InputError, match=r"the table.*vmf1_ah"):
        testbed.forward(SUMMER, pd.DataFrame(RAY | {"vmf1_ah": ["high"], "vmf1_aw": AW}), operator)
    with pytest.raises(ValueError, match=r"needs the column vmf1_ah.*options"):
        operator.simulate(testbed.read_model(SUMMER), RAY)
    with pytest.raises(testbed.InputError, match="set mapping to vmf1"):
        testbed.make_operator("mapped", vmf1_ah=AH)


def test_an_osse_takes_constant_coefficients_or_carries_a_files(tmp_path):
    constant = {"name": "mapped", "mapping": "vmf1", "vmf1_ah": AH, "vmf1_aw": AW}
    first = testbed.run(small_osse(observations={"slants": {"operator": constant}}))
    assert first.metrics["slants_o_minus_a_rms"] < first.metrics["slants_o_minus_b_rms"]
    rows = first.data["observations"].to_dataframe().reset_index()
    rows[[*MappedDelay.geometry]].assign(ah=AH, aw=AW, std=5.0).to_csv(path := tmp_path / "slants.csv", index=False)
    slants = {"operator": {"name": "mapped", "mapping": "vmf1"}, "file": str(path)}
    second = testbed.run(small_osse(observations={"slants": slants})).data["observations"]
    np.testing.assert_allclose(second["truth"], rows["truth"], rtol=1e-9)
    assert (second["vmf1_aw"] == AW).all()
