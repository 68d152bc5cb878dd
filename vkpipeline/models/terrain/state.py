"""The solver's six unknowns (a "state"), and their deviation from the inflow, used to interpolate."""

from dataclasses import dataclass

import numpy as np

from vkpipeline.models.terrain.inflow import Profile
from vkpipeline.models.terrain.surface import WindFrame

# The rows of a state: velocity downwind, to the left and up; kinematic pressure; k; epsilon.
U, V, W, PRESSURE, K, EPSILON = range(6)
VELOCITY = slice(U, W + 1)
TURBULENCE = slice(K, EPSILON + 1)


@dataclass(frozen=True)
class Undisturbed:
    """The inflow's u, v, w, pressure, k and epsilon at some heights: the reference for a flow over terrain.

    It converts between a flow's values and their deviation from the inflow. The deviation is smooth even
    where the wind changes steeply with height, so it interpolates well.
    """

    values: np.ndarray
    scale: np.ndarray

    @classmethod
    def at(cls, profile: Profile, frame: WindFrame, height_m: np.ndarray) -> "Undisturbed":
        """Evaluate the inflow `profile` at `height_m`, as (u, v, w, pressure, k, epsilon) x heights.

        In `frame`, u points downwind and v to the left.
        """
        # The ground itself has no wind to divide by.
        height_m = np.maximum(height_m, 1e-6 * profile.roughness_m)
        speed_ms = profile.speed_at(height_m)
        veer = np.radians(profile.direction_at(height_m) - frame.direction_deg)
        k, epsilon = profile.turbulence_at(height_m)
        zero = np.zeros_like(speed_ms)
        values = np.stack([speed_ms * np.cos(veer), -speed_ms * np.sin(veer), zero, zero, k, epsilon])
        return cls(values, np.stack([speed_ms, speed_ms, speed_ms, zero + profile.speed_ms[-1] ** 2]))

    def deviation(self, state: np.ndarray) -> np.ndarray:
        """Return how `state`, (u, v, w, pressure, k, epsilon) x places, differs from the undisturbed inflow.

        Velocity differences are divided by the inflow's speed at that height, and the pressure by the squared
        speed at the profile's top level. k and epsilon become the logs of their ratios to the inflow's.
        """
        mean = (state[:K] - self.values[:K]) / self.scale
        return np.concatenate([mean, np.log(state[TURBULENCE] / self.values[TURBULENCE])])

    def state(self, deviation: np.ndarray) -> np.ndarray:
        """Return (u, v, w, pressure, k, epsilon) x places, from their `deviation` from the inflow.

        The deviation holds scaled differences for velocity and pressure, and log ratios for k and epsilon.
        """
        mean = self.values[:K] + deviation[:K] * self.scale
        return np.concatenate([mean, self.values[TURBULENCE] * np.exp(deviation[TURBULENCE])])
