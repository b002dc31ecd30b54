"""Comparing operators, and the tutorial."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

import testbed
from testbed.figures.contents import plots, tables

SMALL = {
    "study": "compare",
    "truth": {"points": [30, 30], "levels": 25},
    "network": {"name": "random", "count": 8, "margin": 0.35},
}


def test_a_forward_only_slant_operator_gives_the_built_in_analysis(invoke):
    invoke("new operator mine.py")
    metrics = testbed.run(SMALL | {"a": "std", "b": "mine.py:MyOperator"}).metrics
    assert metrics["n_compared"] == metrics["b_n_used"] == 200
    assert metrics["difference_max"] < 1e-10
    assert metrics["jacobian_difference"] < 1e-6
    for name in ("humidity", "temperature", "surface_pressure"):
        assert metrics[f"{name}_analysis_difference"] < 0.01
    assert metrics["a_humidity_error_ratio"] < 1


def test_compare_measures_a_known_scaling_of_refractivity(write):
    path = write("""
        class More(built_in("ztd")):
            def refractivity(self, air):
                return 1.001 * air.refractivity
    """)
    result = testbed.run(SMALL | {"a": "ztd", "b": f"{path}:More"})
    metrics, delays = result.metrics, result.data["rays"].a.values
    assert metrics["difference_mean"] == pytest.approx(1e-3 * delays.mean())
    assert (metrics["a_error_rms"], metrics["b_error_rms"]) == pytest.approx((0, 1e-3 * np.sqrt(np.mean(delays**2))))
    assert metrics["jacobian_difference"] == pytest.approx(1e-3, rel=1e-3)
    assert metrics["humidity_analysis_difference"] > 0.01


def test_two_settings_on_occultations_are_shown_by_height():
    settings = {"a": "ro-1d", "b": {"name": "ro-1d", "constants": "rueger"}, "reference": "ro-1d", "analyse": False}
    result = testbed.run(SMALL | settings)
    differences = dict(tables(result))["Differences"]
    assert differences.columns[0] == "Impact height (km), from"
    assert differences["Mean B − A (µrad)"].is_monotonic_decreasing
    assert [plot.name for plot in plots(result)] == ["differences", "jacobians"]


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("std ztd", "gives ztd, but std gives std"),
        ("std std --set b.node=3", "did you mean 'nodes'"),
        ("ztd ztd --set network.count=0 --set truth.points=[9,9]", "no ray can be modelled"),
    ],
)
def test_compare_refuses_mismatched_quantities_bad_options_and_empty_networks(invoke, line, told):
    status, printed = invoke(f"compare {line}")
    assert status == 2
    assert told in printed


def test_workbench_tutorial_runs_and_its_correction_matches_the_geometric_delay_of_std(invoke):
    """Its files and commands as the manual gives them, with the claims that it makes."""
    page = (ROOT / "docs/workbench.md").read_text("utf-8").split("### The geometric delay")[1].split("\n##")[0]
    for text, name in re.findall(r"```(?:python|yaml)\n(# (\S+)\n.*?)```", page, re.DOTALL):
        Path(name).write_text(text, "utf-8")
    assert len(Path("geometric.py").read_text("utf-8").splitlines()) < 40
    lines = re.findall(r"^\$ testbed (.*)", page, re.MULTILINE)
    assert [line.split()[0] for line in lines] == ["check", "compare", "run", "port"]
    for line in lines:
        status, printed = invoke(line)
        assert status == 0, printed
        assert "falling back" not in printed

    compared = testbed.load_run("comparison")
    assert compared.metrics["b_error_rms"] < 0.5 * compared.metrics["a_error_rms"]
    assert "Side by side" in Path("comparison/report.html").read_text("utf-8")

    # The added term is the geometric delay that `std` finds on its own ray.
    rays = compared.data["rays"].to_dataframe()
    truth = testbed.nature_run(points=[30, 30])
    traced = testbed.forward(truth, rays[["latitude", "longitude", "height", "elevation", "azimuth"]], "std")
    low = rays.elevation < 20
    np.testing.assert_allclose((rays.b - rays.a)[low], traced.geometric[low], rtol=0.1)
