"""What a paper found, set beside one of an experiment's metrics."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from testbed.config.expect import Expectation
from testbed.config.schema import Section

Paper = Literal["eresmaa2007", "eresmaa2008", "zus2015", "healy2006", "li2001"]


class Claim(Section):
    """A paper's result. Missing it fails no run: the verdict is then "differs"."""

    paper: Paper = Field(description="Whose result it is.")
    figure: str = Field(description="Where in the paper, such as 'Fig. 4.3' or 'Table 2'.")
    plot: str | None = Field(None, description="The name of the figure that answers it.")
    what: str = Field(description="The quantity in a few words, with its unit.")
    theirs: str = Field(description="The paper's value, or its finding in a few words.")
    metric: str = Field(description="Our value.")
    within: Expectation = Field(description="What counts as agreement.")
    same_input: bool = Field(False, description="Whether our input is the paper's own.")
    injected: bool = Field(False, description="Whether the experiment put the effect in.")
    reason: str = Field("", description="Why it differs, where it does.")

    def verdict(self, metrics: Mapping[str, float]) -> str:
        if not self.within.check(self.metric, metrics)["passed"]:
            return "differs"
        return "reproduced" if self.same_input else "same behaviour"
