"""The GPS constellation of 2005, the timing of operators, and the papers' layouts of skies and scans."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import shared

import testbed
from testbed.config.claims import Claim
from testbed.figures.contents import plots
from testbed.figures.papers import eresmaa2008_operators, layouts, paper_figures
from testbed.files.orbits import read_orbits
from testbed.simulation.constellations import bundled_satellites, gps_2005
from testbed.simulation.skies import Constellation
from testbed.studies import operator_scan

METSAHOVI = pd.DataFrame({"latitude": [60.22], "longitude": 24.40, "height": 0.0})
SMALL = {"truth.points": [12, 12], "truth.levels": 12}


def verdicts(result):
    return {claim["metric"]: Claim(**claim).verdict(result.metrics) for claim in result.config["claims"]}


def test_metsahovi_sees_the_published_numbers_of_paths():
    sky = Constellation(systems=["gps-2005"], epochs=432, interval_minutes=10)
    links = sky.links(METSAHOVI, datetime(2005, 9, 16), np.random.default_rng(0))
    counts = [(links["elevation"] >= cutoff).sum() for cutoff in (15, 10, 5)]
    np.testing.assert_allclose(counts, [3229, 3860, 4425], rtol=0.005)
    assert set(links["satellite"]) == {f"G{prn:02d}" for prn in range(1, 32)} - {"G12", "G17"}


@pytest.mark.parametrize("day", [4, 5, 6])
def test_the_elements_follow_the_igs_orbits_between_the_fitted_epochs(day):
    orbits = read_orbits(shared(f"data/orbits/igs1335{day}.sp3.gz"))
    for time in pd.date_range(*orbits.span, freq="15min")[2::4]:
        names, positions = bundled_satellites("gps-2005", time)
        miss = pd.Series(np.linalg.norm(positions - orbits.positions(time), axis=1), names)
        assert names == orbits.satellites
        assert (miss.drop("G16" if day == 4 else []) < 2e3).all()  # before its manoeuvre


def test_the_nodes_drift_as_the_earths_flattening_demands():
    orbits = gps_2005()
    a = orbits.semi_major_axis
    by_j2 = -1.5 * 1.08263e-3 * (6_378_137 / a) ** 2 * np.sqrt(3.986e14 / a**3) * np.cos(orbits.inclination)
    np.testing.assert_allclose(orbits.node_rate, by_j2, rtol=0.08)  # the Sun and the Moon add the rest


def test_far_from_2005_the_august_sky_is_repeated_with_a_warning():
    august = datetime(2005, 8, 12, 15)
    with pytest.warns(testbed.InputWarning, match="gps-2005 holds from 2005-06-01 to 2005-11-01"):
        later = bundled_satellites("gps-2005", august + timedelta(seconds=86164.0905 * 5000))[1]
    np.testing.assert_allclose(later, bundled_satellites("gps-2005", august)[1], atol=100)


def test_two_gps_constellations_are_refused():
    with pytest.raises(testbed.InputError, match=r"sky\.systems: gps and gps-2005 are the same system"):
        testbed.run("eresmaa2007-sky", settings={"sky.systems": ["gps", "gps-2005"]})


def test_a_scans_layout_is_drawn_once_and_replaces_the_plain_figure(monkeypatch):
    result, drawn = testbed.run("eresmaa2007-geometric-delay"), []
    for name, draw in list(layouts().items()):
        monkeypatch.setitem(layouts(), name, lambda result, name, draw=draw: drawn.append(name) or draw(result, name))
    names = [plot.name for plot in (*paper_figures(result), *plots(result))]
    assert drawn and names == drawn


def test_the_sky_plot_is_drawn_once_with_north_up_east_right_and_no_names_overlapping():
    result = testbed.run("eresmaa2007-sky", settings={"coverage_hours": 2})
    (plot,) = *paper_figures(result), *plots(result)
    plot.figure.draw_without_rendering()
    (axes,) = plot.figure.axes
    centre, north, east = axes.transData.transform([(0, 0), (0, 90), (np.pi / 2, 90)])
    assert north[1] > centre[1] + 100 and east[0] > centre[0] + 100
    assert set(plot.data["shown"]) == {"track"}
    assert {text.get_text() for text in axes.texts} == set(plot.data["satellite"])
    boxes = [text.get_window_extent() for text in axes.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_timing_recovers_known_costs_despite_overhead_slow_spells_and_a_spike(monkeypatch):
    clock = {"now": 0.0, "calls": 0}

    class Costly:
        def simulate(self, state, table):
            slowness = [1, 2, 1, 0.8][clock["calls"] // 10 % 4] * (50 if clock["calls"] == 19 else 1)
            clock["now"] += slowness * (2e-3 + 1e-6 * table["cost"].sum())
            clock["calls"] += 1

    monkeypatch.setattr(operator_scan, "thread_time", lambda: clock["now"])
    tables = [pd.DataFrame({"cost": [cost]}) for cost in (3.0, 4.0, 9.0)]
    np.testing.assert_allclose(operator_scan.Timing().measure([Costly()], None, tables), [[3, 4, 9]], rtol=2e-3)
    with pytest.warns(testbed.InputWarning, match="timing.rays: the fixed cost"):
        operator_scan.Timing(rays=10).measure([Costly()], None, tables)


def timed(monkeypatch, times):
    """Run the timing experiment on small grids, with these times [operator, angle] for each model in turn."""
    each = iter(times)
    monkeypatch.setattr(operator_scan.Timing, "measure", lambda *_: next(each))
    narrow = {"truth.latitude": [51.9, 52.1], "operators.LTT.exit_height": 0, "operators.GPC.exit_height": 0}
    return testbed.run("eresmaa2008-timing", settings=narrow | {"truth.levels": 10})


def test_the_papers_table_2_gives_its_table_3_in_our_sky(monkeypatch):
    table = eresmaa2008_operators._MILLISECONDS
    result = timed(monkeypatch, [table[grid].to_numpy().T for grid in ("11 km", "5.6 km", "2.8 km")])
    ratios = result.data["scan"]["time_ratio"].sel(operator="LTT").transpose("cutoff", "model")
    np.testing.assert_allclose(ratios, eresmaa2008_operators._RATIOS, atol=0.005)
    assert set(verdicts(result).values()) == {"same behaviour", "reproduced"}
    table2, growth, table3 = *paper_figures(result), *plots(result)
    assert table2.cells["LTT, 2.8 km: µs (paper: ms)"].iloc[-1] == "7.4 (7.44)"
    assert growth.data["Ours, 2.8 km, LTT"].iloc[-1] == pytest.approx(5.51, abs=0.005)
    assert table3.cells["LTT ÷ GPC, 2.8 km"][1] == "1.07 (1.070)"
    assert table3.cells["Signal paths"][1] == f"{result.metrics['links_to_80']:.0f} (3860)"


def test_times_that_do_not_grow_differ_while_the_path_counts_are_reproduced(monkeypatch):
    found = verdicts(timed(monkeypatch, np.ones((3, 2, 12))))
    assert found["fine.GPC.time_growth"] == found["fine.LTT.time_growth"] == "differs"
    assert [found[f"links_to_{cutoff}"] for cutoff in (75, 80, 85)] == ["reproduced"] * 3


def test_the_mean_difference_has_students_interval_over_the_days_and_the_papers_values_in_its_unit():
    result = testbed.run("eresmaa2008-low-angles", settings=SMALL | {"days": 4, "difference_unit": "mm"})
    daily = result.data["scan"]["difference"].sel(operator="LTT", angle=85).squeeze().mean("station")
    limits = [result.metrics[f"LTT.difference_{end}_at_85"] for end in ("low", "high")]
    np.testing.assert_allclose(limits, stats.ttest_1samp(daily, 0).confidence_interval())
    (plot,) = *paper_figures(result), *plots(result)
    assert plot.figure.axes[1].lines[-1].get_xydata().tolist() == [[80, 5], [85, 96], [87, 558]]


def test_a_moved_station_is_not_called_wettzell():
    settings = SMALL | {"azimuths": 6}
    for moved, title in (({}, "Wettzell, "), ({"network.longitude": 11}, "49.14°N 11.00°E, ")):
        (plot,) = paper_figures(testbed.run("zus2015-interpolation-wettzell", settings=settings | moved))
        assert plot.figure.axes[0].get_title().startswith(title)


def test_a_scan_that_the_layout_cannot_show_gets_its_own_figure_in_words():
    result = testbed.run("zus2015-newton-steps", settings={"days": 1, "azimuths": 2, "statistic": "mean"})
    with pytest.warns(testbed.InputWarning, match="zus2015-section2.2 is not drawn, since it needs `statistic"):
        assert not list(paper_figures(result))
    (plot,) = plots(result)
    assert [text.get_text() for text in plot.figure.legends[0].texts] == ["1 step", "2 steps", "8 steps"]
