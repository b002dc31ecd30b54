"""What the studies of single stations share: the sky of Zus et al. (2015), and a choice of slant operator."""

from typing import Annotated

from operators import OPERATORS, Operator
from testbed.config.schema import Choice
from testbed.observing.skies import RegularSky

FAN = RegularSky(elevations=[3, 5, 7, 10, 15, 20, 30, 50, 70, 90], azimuths=12)
SlantOperator = Annotated[
    Operator, Choice("slant operator", Operator, (kind for kind in OPERATORS.values() if kind.quantity == "std"))
]
