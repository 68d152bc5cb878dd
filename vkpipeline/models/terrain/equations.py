"""One SIMPLEC iteration in pseudo time: momentum, mass, k and epsilon."""

from collections.abc import Iterator

import numpy as np

from vkpipeline.models.terrain import kernels
from vkpipeline.models.terrain.boundaries import Boundaries, extend_pressure
from vkpipeline.models.terrain.constants import SIGMA_EPSILON, SIGMA_K
from vkpipeline.models.terrain.discretisation import Transport, derivatives
from vkpipeline.models.terrain.mesh import Mesh
from vkpipeline.models.terrain.pressure import Projection
from vkpipeline.models.terrain.state import EPSILON, PRESSURE, VELOCITY, K, U, V, W
from vkpipeline.models.terrain.turbulence import Turbulence, gain_and_decay, grows_with_k

_PRESSURE_RELAXATION = 0.9
# Rhie and Chow's time scale, in crossings of a cell. It does not depend on the pseudo time step, so the
# solution does not either.
_DAMPING = 0.5
# k and epsilon change by at most this factor in an iteration, and so stay positive.
_LARGEST_FACTOR = 3.0
_INERTIA = 0.5


class Equations:
    """The discretised steady RANS equations with k-epsilon turbulence on one mesh, solved by SIMPLEC.

    Each call of `iterate` advances `state`, (u, v, w, pressure, k, epsilon) x cells, in place. `holding`
    (those 6 x levels) is an extra source per volume, which keeps the inflow steady over flat ground.
    """

    def __init__(
        self,
        mesh: Mesh,
        state: np.ndarray,
        surroundings: np.ndarray,
        inflow_ms: np.ndarray,
        holding: np.ndarray,
        courant: float,
    ) -> None:
        self.mesh, self.state, self._holding = mesh, state, holding
        self._boundaries = Boundaries(mesh, surroundings)
        self._transport, self._turbulence = Transport(mesh), Turbulence(mesh)
        # A step moves the inflow by `courant` cells, but the slow air near the ground by fewer.
        pace = 1 / np.maximum(inflow_ms, 0.5 * np.median(inflow_ms))
        self._projection = Projection(mesh, [courant * mesh.widths[0], np.ones(mesh.shape[1]), pace])
        self._damping = self._projection.upper * (_DAMPING / courant)
        step_s = self._projection.step_s
        self._inertia = np.divide(mesh.volume, step_s, out=np.zeros(mesh.size), where=step_s > 0)
        self._throughput = self._inertia * courant
        self._speed_ms = mesh.flat(inflow_ms)
        self._slopes = np.zeros((3, 3, mesh.size))
        self.flux, self._pressure_slope = np.zeros((2, 3, mesh.size))
        self._strain, self._zero = np.zeros((2, mesh.size))
        self._turbulence.set_wall_epsilon(state)
        self._boundaries.apply(state)
        derivatives(state[PRESSURE], mesh.faces, self._pressure_slope)
        self._interpolate_flux()
        self.conserve_mass(1e-3)
        self._update_strain()
        self._viscosity = self._turbulence.viscosity(state, self._strain)

    def iterate(self) -> dict[str, float]:
        """Run one iteration, and return each equation's residual from before it.

        A residual is the mean imbalance of a cell, divided by the cell's throughput.
        """
        residuals = {"momentum": self._advance_momentum(), "mass": self._advance_pressure()}
        self._update_strain()
        for row, residual, own in self._turbulence_balances():
            field = self.state[row]
            residuals["k" if row == K else "epsilon"] = self._mean(residual / field, own + self._throughput)
            self._transport.factorise(own * (1 + _INERTIA) + self._inertia)
            changed = field + self._transport.change(residual)
            np.clip(changed, field / _LARGEST_FACTOR, field * _LARGEST_FACTOR, out=field)
            self._turbulence.set_wall_epsilon(self.state)
        self._boundaries.apply(self.state)
        self._viscosity += 0.8 * (self._turbulence.viscosity(self.state, self._strain) - self._viscosity)
        return residuals

    def imbalances(self) -> np.ndarray:
        """Return the flow equations' residuals as (u, v, w, pressure, k, epsilon) x cells, without iterating.

        The row for pressure is 0.
        """
        found = np.zeros_like(self.state)
        found[VELOCITY] = list(self._momentum_balances())
        for row, residual, _ in self._turbulence_balances():
            found[row] = residual
        return found

    def conserve_mass(self, reduction: float) -> float:
        """Correct only the face fluxes to conserve mass. Return the imbalance left, as a share of the inflow.

        The solver aims to cut the imbalance to the share `reduction` of what it was.
        """
        self._projection.correct(self.flux, self._projection.surplus(self.flux), reduction, 60)
        inflow = self.mesh.cube(self.flux)[0, 0].sum()
        return float(np.abs(self._projection.surplus(self.flux)).sum() / inflow)

    def _mean(self, residual: np.ndarray, scale: np.ndarray) -> float:
        return float(np.sum(np.abs(residual) / (scale + 1e-30)) / self.mesh.grid.cells)

    def _held(self, row: int) -> np.ndarray:
        return (self.mesh.cube(self.mesh.volume) * self._holding[row]).ravel()

    def _gradient(self, slope: np.ndarray, axis: int) -> np.ndarray:
        return slope[axis] if axis == W else slope[axis] - self.mesh.tilt[axis] * slope[2]

    def _update_strain(self) -> None:
        for row in (U, V, W):
            derivatives(self.state[row], self.mesh.velocity_faces, self._slopes[row])
        kernels.strain_squared(self._slopes, self.mesh.tilt, self._strain)

    def _momentum_balances(self) -> Iterator[np.ndarray]:
        mesh, transport = self.mesh, self._transport
        transport.couple(self.flux, self._viscosity, 1.0, mesh.velocity_faces)
        derivatives(self.state[PRESSURE], mesh.faces, self._pressure_slope)
        for row in (U, V, W):
            source = self._held(row) - mesh.volume * self._gradient(self._pressure_slope, row)
            kernels.skew_diffusion(self._slopes[row], mesh.tilt, self._viscosity, 1.0, transport.skew)
            kernels.add_transposed_stress(self._slopes, row, mesh.tilt, self._viscosity, transport.skew)
            transport.add_explicit(self.state[row], self.flux, mesh.velocity_faces, source, bounded=False)
            yield transport.residual(self.state[row], self._zero, source)

    def _advance_momentum(self) -> float:
        sizes, scale = [], self._throughput * self._speed_ms
        for row, residual in enumerate(self._momentum_balances()):
            if row == U:
                self._transport.factorise(self._inertia)
            sizes.append(self._mean(residual, scale))
            self.state[row] += self._transport.change(residual)
        return sum(sizes)

    def _interpolate_flux(self) -> None:
        u, v, w = self.state[VELOCITY]
        speeds = (u, v, w - self.mesh.tilt[0] * u - self.mesh.tilt[1] * v)
        for axis, face in enumerate(self.mesh.faces):
            pressure, slope, damping = self.state[PRESSURE], self._pressure_slope[axis], self._damping[axis]
            geometry = (face.stride, face.area, face.weight, face.distance)
            kernels.face_flux(speeds[axis], pressure, slope, damping, *geometry, self.flux[axis])

    def _advance_pressure(self) -> float:
        self._boundaries.apply(self.state)
        self._interpolate_flux()
        surplus = self._projection.surplus(self.flux)
        change = self._projection.correct(self.flux, surplus, 0.1, 6)
        extend_pressure(self.mesh, change, 0.0)
        slope = derivatives(change, self.mesh.faces, self._transport.slope)
        for row in (U, V, W):
            self.state[row] -= self._projection.step_s * self._gradient(slope, row)
        self.state[PRESSURE] += _PRESSURE_RELAXATION * change
        self._boundaries.apply(self.state)
        return self._mean(surplus, self._throughput)

    def _turbulence_balances(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Assemble the k and then the epsilon equation, and yield (row in `state`, residual, sink) for each.

        The sink is each cell's implicit loss coefficient. At each yield, `_transport` holds the coefficients
        of that equation.
        """
        mesh, transport = self.mesh, self._transport
        production = self._turbulence.production(self.state, self._viscosity, self._strain)
        rate = self.state[EPSILON] / self.state[K]
        for row, sigma, faces in ((K, SIGMA_K, mesh.faces), (EPSILON, SIGMA_EPSILON, mesh.epsilon_faces)):
            field = self.state[row]
            transport.couple(self.flux, self._viscosity, 1 / sigma, faces)
            mesh.cube(transport.lower)[2, :, :, 1] = 0
            slope = derivatives(field, faces, transport.slope)
            kernels.skew_diffusion(slope, mesh.tilt, self._viscosity, 1 / sigma, transport.skew)
            held = self._held(row)
            extra = held * np.where(grows_with_k(row, held), self.state[K] ** 2, 1)
            transport.add_explicit(field, self.flux, faces, extra, bounded=True)
            gain, decay = gain_and_decay(row, production, rate)
            # Losses are implicit, so that they cannot take more than there is.
            sink = mesh.volume * decay + np.maximum(-extra, 0) / field
            residual = transport.residual(field, sink, mesh.volume * gain + np.maximum(extra, 0))
            if row == EPSILON:
                # The wall function sets epsilon in the lowest cells.
                mesh.cube(residual)[..., 1], mesh.cube(sink)[..., 1] = 0, 1e30
            yield row, residual, sink
