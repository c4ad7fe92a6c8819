"""Batteries. The policy commits each to a mode, and the market sets the megawatts."""

from enum import IntEnum

import numpy as np

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.case import Storage
from rruc_env.data.series import PERIOD_HOURS
from rruc_env.data.settings import Prices
from rruc_env.equations.problem import Problem

SECURITY_HOURS = 1.0
"""In the security test a battery counts with the power that it can keep up for so long."""
EMPTY_MWH = 1e-3
"""A battery this near empty or full has nothing left to give or take."""
_RESIDUE_MW = 1e-5
_EMERGENCY_SHARE = 0.5
"""Of the price of shedding or of surplus: the offer at which a battery moves against its mode."""


class Mode(IntEnum):
    """What a battery is committed to. The sign is that of its output."""

    CHARGE = -1
    HOLD = 0
    DISCHARGE = 1


def mode_bits(modes: Ints) -> Bools:
    """The batteries' part of an action: a charge bit for each, then a discharge bit for each."""
    return np.concatenate([modes == Mode.CHARGE.value, modes == Mode.DISCHARGE.value])


class Batteries:
    """The rules of a case's batteries. `stored_mwh` is always the energy in store before the period."""

    def __init__(self, storage: Storage) -> None:
        self.storage, self.count = storage, len(storage)
        self.initial_mwh = storage.initial_level * storage.energy_mwh

    def may_move(self, stored_mwh: Floats) -> Bools:
        """For each of the batteries' bits, whether it may be 1."""
        return np.concatenate([self.storage.energy_mwh - stored_mwh, stored_mwh]) > EMPTY_MWH

    def modes(self, stored_mwh: Floats, bits: Bools) -> Ints:
        """Both bits, or a move that the store does not allow mean hold."""
        charge, discharge, may = bits[: self.count], bits[self.count :], self.may_move(stored_mwh)
        return (may[self.count :] & (discharge > charge)).astype(np.int8) - (
            may[: self.count] & (charge > discharge)
        )

    def limits(self, stored_mwh: Floats, hours: float) -> tuple[Floats, Floats]:
        """The highest charge and discharge in MW that can be kept up for so long."""
        storage = self.storage
        charge = (storage.energy_mwh - stored_mwh) / storage.charge_efficiency
        both = np.array([charge, stored_mwh * storage.discharge_efficiency]) / hours
        both = np.minimum(np.maximum(both, 0.0), storage.power_mw)
        return both[0], both[1]

    def drawn_mwh(self, p_mw: Floats) -> Floats:
        """What a period at this output takes from the store; negative when charging."""
        storage = self.storage
        return PERIOD_HOURS * np.where(
            p_mw > 0, p_mw / storage.discharge_efficiency, p_mw * storage.charge_efficiency
        )

    def advance(self, stored_mwh: Floats, p_mw: Floats) -> Floats:
        """The energy in store after the period."""
        return np.minimum(np.maximum(stored_mwh - self.drawn_mwh(p_mw), 0.0), self.storage.energy_mwh)

    def cost(self, p_mw: Floats, prices: Prices) -> float:
        """$ for a period: the energy drawn from store less that put in, and the wear."""
        wear = PERIOD_HOURS * self.storage.wear_cost_per_mwh @ np.maximum(p_mw, 0.0)
        return float(prices.stored_per_mwh * self.drawn_mwh(p_mw).sum() + wear)

    def offer(
        self, problem: Problem, stored_mwh: Floats, modes: Ints, prices: Prices, *, eager: bool
    ) -> None:
        """Enter the batteries in a dispatch. Unless `eager`, one that charges bids nothing for its power.

        The bid to charge is below the offer to discharge in every mode, and losses are counted outside the
        problem, on the net power. So no solver gains by doing both at once, even under a surplus.
        """
        charge, discharge = self.limits(stored_mwh, PERIOD_HOURS)
        bid = eager * min(prices.charge_cap_per_mwh, _EMERGENCY_SHARE / 2 * prices.shed_per_mwh)
        shortage, glut = _EMERGENCY_SHARE * prices.shed_per_mwh, _EMERGENCY_SHARE * prices.surplus_per_mwh
        problem.set_range("charge", 0.0, charge)
        problem.set_range("discharge", 0.0, discharge)
        problem.set_range("storage_q", self.storage.q_min_mvar, self.storage.q_max_mvar)
        problem.set_price("charge", np.where(modes == Mode.CHARGE.value, -bid, glut))
        problem.set_price(
            "discharge", np.where(modes == Mode.DISCHARGE.value, self.storage.wear_cost_per_mwh, shortage)
        )

    def stand_by(self, problem: Problem, stored_mwh: Floats, counted: Floats | None = None) -> None:
        """Enter the batteries at no cost, as in a security test, with MW in the `counted` scenarios."""
        if not self.count:
            return
        charge, discharge = self.limits(stored_mwh, SECURITY_HOURS)
        q_min, q_max = self.storage.q_min_mvar, self.storage.q_max_mvar
        if counted is not None or problem.scenarios > 1:
            share = np.ones(problem.scenarios) if counted is None else counted
            charge, discharge = np.outer(share, charge).ravel(), np.outer(share, discharge).ravel()
            q_min, q_max = np.tile(q_min, problem.scenarios), np.tile(q_max, problem.scenarios)
        problem.set_range("discharge", -charge, discharge)
        problem.set_range("storage_q", q_min, q_max)


def storage_output(problem: Problem, x: Floats) -> tuple[Floats, Floats]:
    """Each battery's MW, positive when discharging, and its MVAr."""
    p_mw = problem.power("discharge", x) - problem.power("charge", x)
    return np.where(abs(p_mw) > _RESIDUE_MW, p_mw, 0.0), problem.power("storage_q", x)


def reserve_mwh(storage: Storage) -> Floats:
    """What each battery must hold to count in full in the security test, up to half of its store."""
    return np.minimum(
        storage.power_mw * SECURITY_HOURS / storage.discharge_efficiency, storage.energy_mwh / 2
    )


def ceiling_mwh(storage: Storage) -> Floats:
    """The most that each battery may hold to absorb in full in the security test; half at least."""
    headroom = storage.power_mw * SECURITY_HOURS * storage.charge_efficiency
    return storage.energy_mwh - np.minimum(headroom, storage.energy_mwh / 2)
