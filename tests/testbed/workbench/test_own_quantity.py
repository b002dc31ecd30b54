"""Operators whose quantity is the user's own: their files, their places and their figures."""

import pandas as pd
import pytest

import testbed
from testbed.figures.departures import vertical_coordinate
from testbed.files.datasets import dataset_to_table
from testbed.observing.sets import SetFromFiles
from testbed.verification.departures import bin_coordinate

OPERATOR = """
class Warmest(ColumnOperator):
    quantity = "warmest"
    units = "K"

    def forward(self, column, observation):
        return column.temperature[0]
"""
ROW = {"latitude": 50.0, "longitude": 10.0, "height": 100.0, "value": 2.4}


@pytest.fixture
def operator(write):
    return testbed.make_operator(f"{write(OPERATOR)}:Warmest")


def read(operator, folder, rows):
    pd.DataFrame(rows).to_csv(folder / "rows.csv", index=False)
    return SetFromFiles(operator=operator, error="zenith-angle", file=str(folder / "rows.csv")).read("value")


def test_custom_quantity_is_read_by_observation_sets_and_forward(operator, invoke, tmp_path):
    assert read(operator, tmp_path, [ROW])["value"].tolist() == [2.4]
    assert testbed.forward("afgl:us-standard", "rows.csv", operator)["model"][0] == pytest.approx(288.2, abs=1)
    assert invoke("forward afgl:us-standard rows.csv --operator mine.py:Warmest -o out.csv")[0] == 0
    assert pd.read_csv("out.csv")["model"][0] == pytest.approx(288.2, abs=1)


def test_rows_of_other_quantities_are_not_read_as_the_custom_quantity(operator, tmp_path):
    delay = ROW | {"quantity": "ztd"}
    assert read(operator, tmp_path, [delay, ROW | {"quantity": "warmest", "value": 290}])["value"].tolist() == [290]
    with pytest.raises(testbed.InputError, match="holds ztd, not warmest"):
        read(operator, tmp_path, [delay])


SHAPES = """
from testbed.workbench import PathOperator, PlaneOperator

class Slant(PathOperator):
    quantity, units = "slant_water", "kg m-2"

    def forward(self, air, observation):
        return np.sum(air.density * air.specific_humidity * air.length)

class Contrast(PlaneOperator):
    quantity, units, geometry = "contrast", "K", ("height",)
    columns: int = 2

    def forward(self, air, observation):
        return air[1].at(observation.height).temperature - air[0].at(observation.height).temperature

class Limb(PlaneOperator):
    quantity, units = "limb", "1"

    def forward(self, air, observation):
        return air[15].at(observation.impact_parameter - observation.radius_of_curvature).refractivity
"""


def test_a_custom_quantity_is_placed_and_binned_by_its_geometry(write):
    file, profile = write(SHAPES), {"bottom": 3000, "top": 9000, "count": 4}
    sets = {
        "slant": {"operator": f"{file}:Slant", "sky": {"name": "regular", "elevations": [10, 50], "azimuths": 3}},
        "ground": {"operator": f"{file}:Contrast"},
        "aloft": {"operator": f"{file}:Contrast", "profile": profile},
        "limb": {"operator": f"{file}:Limb", "profile": profile},
    }
    sets = {name: keys | {"error": {"name": "constant", "value": 1.0}} for name, keys in sets.items()}
    network = {"name": "random", "count": 3, "margin": 0.3}
    result = testbed.run(
        {"study": "omb", "truth": {"points": [9, 9], "levels": 12}, "network": network, "observations": sets}
    )
    rows = dict(list(dataset_to_table(result.data["observations"]).groupby("set")))
    assert {name: each["o_minus_b"].count() for name, each in rows.items()} == {
        "slant": 18,
        "ground": 6,
        "aloft": 12,
        "limb": 12,
    }
    assert set(bin_coordinate(rows["slant"], "zenith_angle")) == {40, 80}
    vertical = {name: vertical_coordinate(each) for name, each in rows.items()}
    assert vertical["slant"] is vertical["ground"] is None
    for name, label in {"aloft": "Height (km)", "limb": "Impact height (km)"}.items():
        assert vertical[name][0] == label and set(vertical[name][1].round(6)) == {3, 5, 7, 9}
