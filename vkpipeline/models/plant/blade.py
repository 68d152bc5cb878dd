"""Cp(lambda, pitch) of a generic rotor, by blade-element momentum theory.

The usual fitted formulas give no torque at standstill and no power at the high tip-speed ratios of a
type 3 turbine in light wind, so they can neither start a rotor nor keep it running there.
"""

from functools import cache

import numpy as np

DESIGN_RATIO = 8.0
RATIO_STEP = 0.25
RATIOS = np.arange(81) * RATIO_STEP
PITCH_STEP_DEG = 2.0
PITCHES_DEG = np.arange(46) * PITCH_STEP_DEG

_BLADES = 3
_ELEMENT_WIDTH = 0.085
# Middles of the blade's elements, as shares of the radius.
_RADII = 0.15 + _ELEMENT_WIDTH * (np.arange(10) + 0.5)
_DESIGN_ATTACK = np.radians(5.0)
_STALL = np.radians(16.0)


@cache
def torque_coefficients() -> np.ndarray:
    """Return a generic rotor's torque coefficients Cq = Cp / lambda, by blade-element momentum theory.

    Rows are tip-speed ratios from 0 to 20 (`RATIOS`), and columns pitches from 0 to 90 degrees
    (`PITCHES_DEG`). Swirl in the wake is neglected.
    """
    twist, solidity, tip_loss = _optimal_blade()
    along = RATIOS[:, None, None] * _RADII
    setting = twist + np.radians(PITCHES_DEG)[:, None]
    induction = np.zeros((len(RATIOS), len(PITCHES_DEG), len(_RADII)))
    for halving in range(12):
        thrust, torque = _forces(1 - induction, along, setting)
        # Glauert's relation takes over where simple momentum theory fails, above a third.
        slowed = induction * np.minimum(1, (5 - 3 * induction) / 4)
        induction += np.sign(solidity * thrust - 4 * tip_loss * induction * (1 - slowed)) / 2 ** (halving + 1)
    return (solidity * torque * 2 * _RADII**2 * _ELEMENT_WIDTH).sum(axis=-1)


def _optimal_blade() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return twist, solidity and Prandtl's tip loss along a blade that is optimal at `DESIGN_RATIO`.

    At that tip-speed ratio it slows the wind by a third.
    """
    along = DESIGN_RATIO * _RADII
    inflow = np.arctan2(2 / 3, along)
    tip_loss = 2 / np.pi * np.arccos(np.exp(-_BLADES / 2 * (1 - _RADII) / (_RADII * np.sin(inflow))))
    twist = inflow - _DESIGN_ATTACK
    thrust, _ = _forces(np.array(2 / 3), along, twist)
    return twist, 8 / 9 * tip_loss / thrust, tip_loss


def _forces(through: np.ndarray, along: np.ndarray, setting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a blade element's thrust (downwind) and driving force (in the rotor's plane), without units.

    `through` is the axial speed and `along` the element's own, both as shares of the free wind. `setting` is
    twist plus pitch, in radians.
    """
    attack = np.arctan2(through, along) - setting
    # A cambered aerofoil while the flow is attached, and a flat plate beyond.
    attached = 1 / (1 + (attack / _STALL) ** 8)
    lift = attached * (0.45 + 6.3 * attack) + (1 - attached) * np.sin(2 * attack)
    drag = 0.007 + attached * 0.2 * attack**2 + (1 - attached) * 1.8 * np.sin(attack) ** 2
    relative = np.hypot(through, along)
    return relative * (lift * along + drag * through), relative * (lift * through - drag * along)
