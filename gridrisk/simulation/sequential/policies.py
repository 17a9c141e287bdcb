"""How stores are run."""

from typing import NamedTuple, Protocol

import numpy as np

from gridrisk.consequence.dc.solver import DcSolver, OperatingPoint
from gridrisk.core.arrays import Bools, Floats
from gridrisk.grid.model import Stores

NEGLIGIBLE = 1e-9


class Holding(NamedTuple):
    """What each store can give in a step of `step_h`."""

    stored_mwh: Floats
    inflow_mw: Floats
    step_h: float


class StoragePolicy(Protocol):
    """Data that can be sent to a worker."""

    def dispatch(self, solver: DcSolver, available: Floats, hour: int, holding: Holding) -> OperatingPoint:
        """Sets the stores' limits for the next step, and solves it."""

    def is_at_rest(self, stores: Stores, stored_mwh: Floats) -> bool:
        """Whether the stores do nothing until load is next short, so that the time until then can be skipped."""


class Reserve:
    """Stores discharge only to avert curtailment, and recharge as soon as the grid allows."""

    def is_at_rest(self, stores: Stores, stored_mwh: Floats) -> bool:
        return bool(np.all((stores.energy_mwh - stored_mwh <= NEGLIGIBLE) | (stores.charge_mw == 0)))

    def dispatch(self, solver: DcSolver, available: Floats, hour: int, holding: Holding) -> OperatingPoint:
        """The solver takes any store that helps. If the grid allows, its choice is then levelled within each island."""
        stores, (stored_mwh, inflow_mw, step_h) = solver.grid.stores, holding
        discharge_mw = np.minimum(stores.discharge_mw, np.where(stored_mwh > NEGLIGIBLE, np.inf, inflow_mw))
        charge_mw = stores.charge_mw * (stores.energy_mwh - stored_mwh > NEGLIGIBLE)
        solver.set_store_limits(discharge_mw, charge_mw)
        point = solver.solve(available, hour)
        if len(stores) == 1:
            return point
        stored_mwh = stored_mwh + inflow_mw * step_h
        output_mw, power_mw = point.output_mw[stores.source], point.capacity_mw[stores.source]
        island = point.island[solver.grid.sources.node[stores.source]]
        levelled_mw = discharge_mw.copy()
        for here in (island == label for label in np.unique(island[output_mw > NEGLIGIBLE])):
            if np.sum(here := here & (power_mw > 0)) > 1:
                share = _levelled(
                    power_mw[here],
                    stored_mwh[here],
                    output_mw[here].clip(0).sum(),
                    step_h,
                    np.isfinite(stores.call_h[here]),
                )
                levelled_mw[here] *= np.maximum(share, 1e-12)  # an idle store still holds up its island
        if np.array_equal(levelled_mw, discharge_mw):
            return point
        solver.set_store_limits(levelled_mw, charge_mw)
        levelled = solver.solve(available, hour)
        return levelled if levelled.lost_mw.sum() <= point.lost_mw.sum() + NEGLIGIBLE else point


def _levelled(
    power_mw: Floats, stored_mwh: Floats, needed_mw: float, step_h: float, goes_last: Bools
) -> Floats:
    """The part of its power that each store gives, if those that would last longest at full power go first."""
    lasts_h, step_h = stored_mwh / power_mw, min(step_h, stored_mwh.sum() / needed_mw)
    lasts_h = lasts_h - goes_last * (lasts_h.max() + 2)
    levels_h = np.sort(np.concatenate([lasts_h, lasts_h - step_h]))[::-1]
    given_mw = np.clip((lasts_h - levels_h[:, None]) / step_h, 0, 1) @ power_mw
    return np.clip((lasts_h - np.interp(needed_mw, given_mw, levels_h)) / step_h, 0, 1)
