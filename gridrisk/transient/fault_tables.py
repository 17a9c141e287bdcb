"""Critical clearing times by fault location, and the cases that matter most with their swing curves."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.model import Grid
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.tally import SUM
from gridrisk.tables.indices import estimate_columns
from gridrisk.transient.critical_times import critical_times
from gridrisk.transient.dynamics.cases import Cases, Hazards, Site
from gridrisk.transient.dynamics.model import Disturbance, Switched
from gridrisk.transient.dynamics.simulator import Simulator
from gridrisk.transient.dynamics.swing import STABLE, TRIPPED, Trials
from gridrisk.transient.sampling import Sampled

# The cases that are listed, and the swing curves that are drawn: detail against the size of a result. Chosen by
# judgement.
_MAX_CASES = 100
_DRAWN_CASES = 3
_DRAWN_MACHINES = 10
_DRAWN_POINTS = 120
# Trials in the search for an unstable one to draw. More find rarer ones, more slowly. Chosen by judgement.
_TRIES = 5000
_FAULT_COLUMNS = ("element", "index", "side", "bus", "fault_rate_per_year")
_CURVE_COLUMNS = ("case", "fault", "cleared_s", "machine", "time_s", "angle_degrees")

Place = tuple[str, int, str, int]  # element, index, side, bus


def _ends(grid: Grid, site: Site) -> Iterator[tuple[Place, float]]:
    """Yield the place of a site's bus or of each of its branch ends, with the fraction of the branch there."""
    branches, row = grid.branches, site.spot.branch
    if row is None:
        bus = int(grid.nodes.index[site.spot.node])
        yield ("bus", bus, "", bus), 0.0
        return
    for end in sorted(set(site.spot.span)):
        side, node = (branches.to_side, branches.to_node) if end else (branches.from_side, branches.from_node)
        bus = int(grid.nodes.index[node[row]])
        yield (str(branches.table[row]), int(branches.index[row]), str(side[row]), bus), end


def separation(simulator: Simulator, disturbance: Disturbance) -> bool:
    """Return whether clearing the fault trips a machine, or splits the machines into more islands."""
    before, after = (simulator.topology(state).island for state in (Switched(), disturbance.cleared))
    return bool(after.min() == TRIPPED or after.max() > before.max())


def faults_table(
    grid: Grid, cases: Cases, hazards: Hazards, simulator: Simulator, execution: Execution
) -> pd.DataFrame:
    """Return the critical clearing times by fault location, the least margin first. A fault in a breaker lies at a
    branch's end or at a bus, and has no row of its own."""
    shared = [bool(also) for _, _, also in cases.modes]
    located: dict[Place, tuple[Site, float]] = {}
    rates: dict[Place, float] = {}
    for site in sorted(cases.sites, key=lambda site: shared[site.mode]):
        if not cases.assets[site.asset].equipment.is_breaker:
            for place, end in _ends(grid, site):
                located.setdefault(place, (site, end))
                rates[place] = rates.get(place, 0.0) + hazards.rate_per_year[site.mode]
    searched = [
        (row, case, end)
        for row, (site, end) in enumerate(located.values())
        for case in site.cases
        if len(cases.stuck[case]) <= 1
    ]
    found = critical_times(
        simulator, [(cases.disturbances[case], end) for _, case, end in searched], execution
    )
    cct_s, backup_s = np.zeros(len(located)), np.full(len(located), np.nan)
    notes, worst_stuck = [""] * len(located), [""] * len(located)
    for (row, case, _), (time_s, stable_again) in zip(searched, found, strict=True):
        if not cases.stuck[case]:
            cct_s[row], notes[row] = time_s, _note(simulator, cases.disturbances[case], time_s, stable_again)
        elif not time_s >= backup_s[row]:
            backup_s[row], worst_stuck[row] = time_s, cases.assets[cases.stuck[case][0]].id
    settings = simulator.settings
    table = pd.DataFrame([(*place, rates[place]) for place in located], columns=_FAULT_COLUMNS).assign(
        cct_s=cct_s,
        margin_s=cct_s - settings.clearing_s,
        backup_cct_s=backup_s,
        backup_margin_s=backup_s - settings.backup_clearing_s,
        stuck_breaker=worst_stuck,
        note=notes,
    )
    return table.sort_values("cct_s", kind="stable", ignore_index=True)


def _note(simulator: Simulator, disturbance: Disturbance, time_s: float, stable_again: bool) -> str:
    """Return the remarks on a fault's critical clearing time, for its row of the table."""
    notes = {
        "unstable however fast it is cleared": time_s == 0,
        f"stable up to {simulator.settings.longest_clearing_s:g} s, the longest tried": np.isinf(time_s),
        "some longer times are stable again": stable_again,
        "clearing it cuts off machines": separation(simulator, disturbance),
    }
    return "; ".join(text for text, holds in notes.items() if holds)


def _case_name(grid: Grid, cases: Cases, case: int) -> str:
    """Return a case in words, such as "fault on L1 at bus 3 with B2 stuck"."""
    site = cases.sites[cases.site[case]]
    asset, places = cases.assets[site.asset], [place for place, _ in _ends(grid, site)]
    name = f"fault on {asset.id}"
    if site.share < 1:
        name += f" at bus {places[0][3]}"
    if cases.stuck[case]:
        name += " with " + " and ".join(cases.assets[breaker].id for breaker in cases.stuck[case]) + " stuck"
    return name


def case_tables(
    grid: Grid, cases: Cases, rates: Floats, sampled: Sampled, simulator: Simulator
) -> dict[str, pd.DataFrame]:
    """Return the tables of the cases that add most to instability, and of the swing curves of the worst few."""
    events = sampled.estimate(sparse.diags_array(rates, format="csr"), signed=True)
    worst = np.argsort(-events.value, kind="stable")[: min(_MAX_CASES, np.count_nonzero(events.value))]
    names = [_case_name(grid, cases, case) for case in worst]
    probability = sampled.estimate(sparse.eye_array(len(cases), format="csr"), signed=True)
    estimates = estimate_columns({"probability_unstable": probability, "instability_per_year": events})
    table = pd.DataFrame(
        {"case": pd.Series(names, dtype=object), "rate_per_year": rates[worst]}
        | {name: values[worst] for name, values in estimates.items()}
    )
    has_stuck = [bool(cases.stuck[case]) for case in worst]
    drawn = list(range(min(_DRAWN_CASES, len(worst))))
    if any(has_stuck) and has_stuck.index(True) not in drawn:
        drawn.append(has_stuck.index(True))
    points = [(names[row], *point) for row in drawn for point in _swing(sampled, simulator, int(worst[row]))]
    return {"instability_cases": table, "swing_curves": pd.DataFrame(points, columns=_CURVE_COLUMNS)}


def _swing(
    sampled: Sampled, simulator: Simulator, case: int
) -> Iterator[tuple[str, float, str, float, float]]:
    """Yield the swing curves of one unstable trial of a case, as (fault, cleared_s, machine, time_s, angle_degrees).

    The trial has the fault type that adds most to the case's risk. Nothing is yielded if no unstable one is found.
    """
    job, model = sampled.job, simulator.model
    disturbance, kind = job.disturbances[case], int(np.argmax(sampled.by_type[SUM, case]))
    levels, trials = job.draw(
        np.random.default_rng([job.seed, case]), np.full(_TRIES, case), np.full(_TRIES, kind)
    )
    for row, level in enumerate(levels.tolist()):
        trial = Trials._make(column[row : row + 1] for column in trials)
        if simulator.verdicts(disturbance, level, trial)[0] != STABLE:
            break
    else:
        return
    trial.may_stop_when_calm[:] = False
    times_s, moved = simulator.trace(disturbance, level, trial)
    cleared_s = float(trial.clearing_s[0] + trial.backup_s[0])
    low, high = disturbance.spot.span
    fault = (
        f"{list(job.settings.fault_shares)[kind]}"
        + (f", {100 * trial.fraction[0]:.0f} % along the line" if low < high else "")
        + f", at {100 * model.points[level].load_factor:.0f} % load, cleared after {1000 * cleared_s:.0f} ms"
    )
    islands = np.where(
        (times_s <= cleared_s + 1e-9)[:, None],
        simulator.topology(Switched()).island,
        simulator.topology(disturbance.cleared).island,
    )
    degrees = np.degrees(_against_centres(moved, islands, model.machines.acceleration))
    kept = np.unique(np.linspace(0, len(times_s) - 1, _DRAWN_POINTS).round().astype(int))
    for machine in np.argsort(-np.nanmax(np.abs(degrees), axis=0), kind="stable")[:_DRAWN_MACHINES]:
        for step in kept[~np.isnan(degrees[kept, machine])]:
            yield fault, cleared_s, model.machines.names[machine], times_s[step], degrees[step, machine]


def _against_centres(moved: Floats, islands: Ints, acceleration: Floats) -> Floats:
    """Return the angles less the movement of each island's centre of inertia; NaN once a machine has tripped."""
    relative = np.full(moved.shape, np.nan)
    for island in range(islands.max() + 1):
        inertia = (islands == island) / np.maximum(acceleration, 1e-12)
        centre = np.sum(inertia * moved, axis=1) / np.maximum(inertia.sum(axis=1), 1e-300)
        relative = np.where(islands == island, moved - centre[:, None], relative)
    return relative
