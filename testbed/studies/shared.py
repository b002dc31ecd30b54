"""Base classes with the sections that several kinds of study share."""

from testbed.assimilation.own_background import StaticError
from testbed.assimilation.variational import Minimizer
from testbed.simulation.truth import Truth
from testbed.simulation.twin import Background, Twin
from testbed.studies.base import Study


class AssimilationStudy(Study):
    """A study that makes analyses."""

    background_error: StaticError = StaticError()
    minimizer: Minimizer = Minimizer()


class TwinStudy(AssimilationStudy):
    """A twin experiment: its observations and its background are made from a known truth."""

    truth: Truth = Truth()
    background: Background = Background()

    def _twin(self) -> Twin:
        """Make or read the truth, with the means to make its backgrounds."""
        return Twin(self.truth, self.background, self.background_error, self.seed)
