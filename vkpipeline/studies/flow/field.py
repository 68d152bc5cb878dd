"""Write a solved 3-D flow field as NetCDF for xarray, or as a structured VTK grid for ParaView."""

from pathlib import Path

import numpy as np

from vkpipeline.common.atomic import replacing
from vkpipeline.models.terrain.field import Flow
from vkpipeline.models.terrain.state import EPSILON, PRESSURE, K, U, Undisturbed, V, W

# 3-D arrays of levels x crosswind x downwind, by variable name.
Cubes = dict[str, np.ndarray]

_POSITION = ("x_m", "y_m", "z_m")
_VELOCITY = ("u_ms", "v_ms", "w_ms")
# Each output variable's units and description, in the order in which `_cubes` computes them.
_VARIABLES = {
    "x_m": ("m", "east"),
    "y_m": ("m", "north"),
    "z_m": ("m", "elevation"),
    "height_m": ("m", "height above the ground"),
    "u_ms": ("m s-1", "wind towards the east"),
    "v_ms": ("m s-1", "wind towards the north"),
    "w_ms": ("m s-1", "upward wind"),
    "speed_ms": ("m s-1", "horizontal wind speed"),
    "speed_ratio": ("1", "speed over that of the inflow at the same height"),
    "pressure_m2s2": ("m2 s-2", "deviation of pressure, over density"),
    "tke_m2s2": ("m2 s-2", "turbulent kinetic energy"),
    "dissipation_m2s3": ("m2 s-3", "dissipation of turbulent kinetic energy"),
}


def write_field(path: Path, flow: Flow) -> None:
    """Write the 3-D field of `flow` to `path`, as NetCDF (.nc) or VTK (.vtk) according to the suffix."""
    with replacing(path) as scratch:
        WRITERS[path.suffix.lower()](scratch, flow, _cubes(flow))


def _cubes(flow: Flow) -> Cubes:
    """Return a solved flow's 3-D fields by name, as arrays of grid nodes: levels x crosswind x downwind.

    The fields are position, height above the ground, wind components, speed, its ratio to the inflow,
    pressure, turbulent kinetic energy and dissipation. Values are float32. Positions stay float64, as UTM
    coordinates have 7 digits before the point.
    """
    grid, (along_m, left_m, level_m) = flow.grid, flow.nodes
    height_m = grid.height_m(level_m, grid.ground_m[..., None])
    inflow = Undisturbed.at(flow.inflow, grid.frame, height_m)
    state = inflow.state(flow.deviation)
    x_m, y_m = grid.frame.to_map(along_m[:, None, None], left_m[:, None])
    position = np.broadcast_arrays(x_m, y_m, grid.base_m + grid.ground_m[..., None] + height_m)
    speed_ms = np.hypot(state[U], state[V])
    values = (
        *(height_m, *grid.frame.to_map(state[U], state[V]), state[W]),
        *(speed_ms, speed_ms / inflow.scale[U], state[PRESSURE], state[K], state[EPSILON]),
    )
    cubes = (*position, *(cube.astype(np.float32) for cube in values))
    return {name: cube.T for name, cube in zip(_VARIABLES, cubes, strict=True)}


def _write_netcdf(path: Path, flow: Flow, cubes: Cubes) -> None:
    import xarray as xr

    data = xr.Dataset(
        {
            name: (("level", "left", "along"), cubes[name], {"units": units, "long_name": meaning})
            for name, (units, meaning) in _VARIABLES.items()
        },
        attrs={
            "title": "Steady, neutral k-epsilon flow over terrain, by vkpipeline",
            "direction_deg": flow.grid.frame.direction_deg,
            "roughness_m": flow.inflow.roughness_m,
            "converged": int(flow.convergence.converged),
            "convergence": str(flow.convergence),
        },
    )
    packed = {name: {"zlib": True, "complevel": 1} for name in _VARIABLES}
    data.set_coords([*_POSITION, "height_m"]).to_netcdf(path, engine="netcdf4", encoding=packed)


def _write_vtk(path: Path, flow: Flow, cubes: Cubes) -> None:
    """Write `cubes` in VTK's legacy format: text headers and big-endian values, downwind index fastest."""
    count, (along, left, levels) = flow.grid.cells, flow.grid.shape
    with path.open("wb") as file:

        def block(header: str, names: tuple[str, ...], kind: str) -> None:
            values = np.stack([cubes[name] for name in names], axis=-1).astype(kind)
            file.write(f"{header}\n".encode() + values.tobytes() + b"\n")

        file.write(b"# vtk DataFile Version 3.0\nvkpipeline flow\nBINARY\nDATASET STRUCTURED_GRID\n")
        block(f"DIMENSIONS {along} {left} {levels}\nPOINTS {count} double", _POSITION, ">f8")
        block(f"POINT_DATA {count}\nVECTORS velocity_ms float", _VELOCITY, ">f4")
        for name in _VARIABLES:
            if name not in _POSITION + _VELOCITY:
                block(f"SCALARS {name} float 1\nLOOKUP_TABLE default", (name,), ">f4")


WRITERS = {".nc": _write_netcdf, ".vtk": _write_vtk}
