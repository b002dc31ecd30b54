"""The corrected geometrical path, with the geometric delay that it leaves out."""

import numpy as np

from testbed.workbench import built_in


class GpcWithGeometry(built_in("gpc")):
    def correction(self, column, observation):
        """By how much the bent ray is longer than the straight line: ½ ∫ α² ds, for the bending α still to come."""
        air = column.at(observation.height + 60e3 * np.linspace(0, 1, 80) ** 3)
        n, r = 1 + 1e-6 * air.refractivity, 6371e3 + air.height
        n_r = 0.5 * (n[1:] + n[:-1]) * 0.5 * (r[1:] + r[:-1])  # in the middle of each layer

        bending = np.zeros(1)
        for _ in range(3):  # the ray arrives higher than the satellite stands, by its own bending
            impact = n[0] * r[0] * np.cos(np.radians(observation.elevation) + np.sum(bending))
            sine = np.sqrt(1 - (impact / n_r) ** 2)  # of the ray's elevation, by Snell's law
            bending = -np.diff(np.log(n)) * impact / (n_r * sine)

        to_come = np.sum(bending) - np.cumsum(bending) + 0.5 * bending
        return 0.5 * np.sum(to_come**2 * np.diff(r) / sine)
