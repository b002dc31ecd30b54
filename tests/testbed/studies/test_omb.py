"""O − B studies of simulated observations: repeats, Ctrl-C, and the papers' figures."""

import signal
from itertools import count

import numpy as np
import pytest
from support import small_osse, table_of

import testbed
from testbed.figures.papers import paper_figures
from testbed.studies import omb

SETS = {
    "ztd": {"operator": "ztd", "analyse": True, "compare": {"rueger": {"name": "ztd", "constants": "rueger"}}},
    "iwv": {"operator": "iwv", "filters": [], "by": []},
}
SLANTS = {"operator": "ltt", "compare": {"gpc": "gpc", "std": "std"}, "filters": [], "sky": {"name": "random"}}


def study(**changes):
    return small_osse(**({"study": "omb", "observations": SETS} | changes))


def claim(plot, metric):
    return {"paper": "zus2015", "figure": "-", "what": "-", "theirs": "-", "within": [0, 1]} | {
        "plot": plot,
        "metric": metric,
    }


def test_repeats_have_their_own_weather_and_are_pooled():
    sets = {"ztd": SETS["ztd"] | {"network": {"name": "grid", "rows": 3, "columns": 3}}}
    one, three = (testbed.run(study(observations=sets, repeats=repeats)) for repeats in (1, 3))
    rows = table_of(three).query("operator == 'ztd'")
    truths = rows["truth"].to_numpy().reshape(3, 9)
    np.testing.assert_array_equal(truths[0], table_of(one).query("operator == 'ztd'")["truth"])
    assert len(np.unique(truths)) == 27
    assert three.metrics["ztd.ztd.std"] == pytest.approx(rows["o_minus_b"].std())
    # At a linear analysis's minimum, 2J is the sum of (O − B) (O − A) / σo².
    chi2 = (rows["o_minus_b"] * rows["o_minus_a"] / rows["error"] ** 2).mean()
    assert three.metrics["ztd.ztd.chi2_per_obs"] == pytest.approx(chi2, rel=0.02)
    assert "ztd.rueger.rms_ratio_low" in three.metrics and "ztd.rueger.rms_ratio_low" not in one.metrics


def test_repeats_say_what_they_share_and_need_a_truth(tmp_path):
    result = testbed.run(study(truth={"file": "afgl:tropical"}, observations={"iwv": SETS["iwv"]}, repeats=2))
    assert "The repeats share the weather, so" in " ".join(result.notes)
    with pytest.raises(testbed.InputError, match="repeats: 2 needs a 'truth'"):
        testbed.run({"study": "omb", "observations": SETS, "repeats": 2})


@pytest.mark.parametrize(
    ("repeats", "call", "kept", "same"),
    [
        (1, 1, "1 of 2 sets (ztd)", {"observations": {"ztd": SETS["ztd"]}}),
        (3, 1, "1 of 2 sets of the first repeat (ztd)", {"observations": {"ztd": SETS["ztd"]}}),
        (3, 3, "2 of 3 repeats", {"repeats": 2}),
    ],
)
def test_ctrl_c_within_a_set_keeps_what_had_finished(monkeypatch, tmp_path, repeats, call, kept, same):
    screen, calls = omb.screen, count(1)

    def pressing(*given):
        if next(calls) == call:
            signal.default_int_handler(signal.SIGINT, None)
        return screen(*given)

    monkeypatch.setattr(omb, "screen", pressing)
    monkeypatch.setattr("testbed.runs.report.plots", lambda result: [])
    with pytest.raises(KeyboardInterrupt) as stop:
        testbed.run(study(repeats=repeats), tmp_path / "out")
    stored = testbed.load_run(tmp_path / "out")
    assert stop.value.kept == kept and not stored.complete
    assert stored.metrics == pytest.approx(testbed.run(study(**same)).metrics, nan_ok=True)


def test_ctrl_c_in_the_first_set_keeps_nothing(monkeypatch):
    monkeypatch.setattr(omb, "analyse_cases", lambda *_, **__: signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(KeyboardInterrupt) as stop:
        testbed.run(study())
    assert "nothing was kept" in stop.value.__notes__[0]


def test_the_papers_figures_show_the_claimed_set_in_their_signs_and_units_or_say_why_not():
    plots = ["eresmaa2007-fig4.2", "eresmaa2008-fig2", "zus2015-fig13", "healy2006-fig4"]
    sets = {"iwv": SETS["iwv"], "mine": SLANTS | {"injected_bias": {"constant": 0.5}}}
    result = testbed.run(study(observations=sets, claims=[claim(plot, "mine.ltt.mean") for plot in plots]))
    with pytest.warns(testbed.InputWarning, match="healy2006-fig4 is not drawn, since the set mine has no bending"):
        versions, tracing, fractional = (each.data for each in paper_figures(result))
    assert versions.query("zenith_angle < 70")["mean_b_minus_o_cm"].between(-55, -45).all()
    assert tracing.query("zenith_angle < 70")["mean_cm"].between(45, 55).all()
    assert fractional["count"].sum() == 12 * 30 and np.ptp(np.diff(fractional["elevation"][:10])) < 1e-9
    models = table_of(result).groupby("operator")["model"].mean()
    assert result.metrics["mine.std/gpc.model_difference"] == pytest.approx(models["std"] - models["gpc"])


def test_a_bin_that_quality_control_empties_is_drawn_as_a_gap():
    rays = {"name": "regular", "elevations": [20, 45, 70], "azimuths": 2}
    blacklist = {"name": "blacklist", "column": "elevation", "values": [45.0]}
    slants = {"operator": "std", "sky": rays, "filters": [blacklist], "by": ["zenith_angle"]}
    result = testbed.run(study(observations={"std": slants}))
    mean, *_, count = (panel.lines[1].get_ydata() for panel in result.figure(next(iter(result.figures()))).axes)
    assert np.isnan(mean).tolist() == [False, True, False] and np.sign(count).tolist() == [1, 0, 1]
