"""From assets and their conditions to `Outages`.

Faults in one zone run alike, so each distinct sequence is laid out once, as a *pattern* of rows. Every failure mode
of every unit is then an *entry* that repeats a pattern at its own rate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridrisk.core.arrays import Floats, Ints, ranges
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect, FailureMode, Stage
from gridrisk.fleet.asset import Asset
from gridrisk.grid.maintenance import Turn, planned_turns
from gridrisk.grid.outages import UP, Causes, Incident, InTurn, Outages, Switching, losses_of
from gridrisk.grid.protection import Protection
from gridrisk.grid.stages import NONE_STUCK, FaultSequence, FaultSequencer, GridStage, Lost
from gridrisk.grid.ties import ALL_WORK, Switchgear, TieCase, TieCases
from gridrisk.settings.grid import GridSettings

MAINTENANCE = "maintenance"
_MINUTES_PER_HOUR = 60


class _Row(NamedTuple):
    """One stage of a fault's pattern. It refers to other rows by their distance from it, with 0 for none.

    Attributes:
        share: The fraction of the mode's faults that pass through this row.
        stuck: The stuck breakers' positions in the fleet; `without` has for each the row in which it opens.
        earlier: What was lost in the stage before, if that was switched remotely and this one is by hand.
    """

    key: tuple
    stage: GridStage
    share: float
    is_entry: bool
    next: int
    ties: TieCase
    stuck: tuple[int, ...] = ()
    without: tuple[int, ...] = ()
    earlier: Lost | None = None


class _Pattern(NamedTuple):
    """The run of rows that one fault sequence has, with its total outage time in hours."""

    first: int
    rows: int
    down_h: float
    loses_anything: bool


class _Entry(NamedTuple):
    """One failure mode of one unit, which repeats a pattern `per_h` times an hour."""

    key: tuple
    process: int
    asset: int
    mode: str
    pattern: _Pattern
    per_h: float
    renewal_gain: float


def compile_outages(
    protection: Protection,
    assets: Sequence[Asset],
    conditions: Sequence[Condition],
    renewed: Sequence[Condition],
    settings: GridSettings,
    with_maintenance: bool = False,
) -> Outages:
    """Return every outage that these assets can have, with its probability, duration and effect on the grid.

    `renewed` has the conditions that the assets would have if they were replaced.
    """
    builder = _Builder(protection, assets, settings)
    turns = planned_turns(builder.grid, assets, conditions) if with_maintenance else []
    turn_of = {turn.asset: turn for turn in turns}
    for position in range(len(assets)):
        first = builder.processes
        builder.add_failures(position, conditions[position], renewed[position])
        if position in turn_of:
            builder.add_maintenance(turn_of[position], range(first, builder.processes))
    stuck_gain = {
        breaker: 1 - renewed[breaker].stuck_probability / (conditions[breaker].stuck_probability or 1)
        for breaker in protection.breaker_at.values()
    }
    return _as_arrays(builder, stuck_gain, settings.momentary_minutes / _MINUTES_PER_HOUR)


def _down_odds(condition: Condition) -> dict[str, float]:
    """Return, by the name of each failure mode, the hours spent in it per hour in service."""
    odds: dict[str, float] = {}
    for mode in condition.modes:
        down_h = mode.rate_per_year * sum(stage.duration_h for stage in mode.stages)
        odds[mode.name] = odds.get(mode.name, 0.0) + down_h / HOURS_PER_YEAR
    return odds


def _renewal_gains(condition: Condition, renewed: Condition) -> dict[str, float]:
    """Return, by mode, the part of its probability that replacing the asset removes."""
    if condition.modes is renewed.modes or condition.modes == renewed.modes:
        return {}
    odds, new_odds = _down_odds(condition), _down_odds(renewed)
    ratio = (1 + sum(odds.values())) / (1 + sum(new_odds.values()))
    gains = {name: 1 - ratio * new_odds.get(name, 0.0) / own for name, own in odds.items() if own}
    return {name: gain for name, gain in gains.items() if abs(gain) > 1e-9}  # less is rounding


class _Builder:
    """The collector of patterns and entries, asset by asset."""

    def __init__(self, protection: Protection, assets: Sequence[Asset], settings: GridSettings) -> None:
        self.grid, self.assets, self._breaker_at = protection.zones.grid, assets, protection.breaker_at
        self.switchgear = Switchgear.of(protection.zones.devices, protection.mode == "zones")
        self._has_remote_ties = bool(self.switchgear.closes_remotely.any())
        self.tie_cases = TieCases(self.grid, self.switchgear)
        self.rows: list[_Row] = []
        self.entries: list[_Entry] = []
        self.turns: list[InTurn] = []
        self._sequencer, self.processes = FaultSequencer(protection, settings), 0
        self._patterns: dict[FaultSequence, _Pattern] = {}
        self._cases: dict[tuple[Lost, ...], dict[TieCase, float]] = {}

    def add_failures(self, position: int, condition: Condition, renewed: Condition) -> None:
        """Add an entry for each failure mode of each of an asset's units, unless none takes anything away."""
        asset, gains = self.assets[position], _renewal_gains(condition, renewed)
        modes = [(mode, self._pattern(asset, mode)) for mode in condition.modes if mode.rate_per_year > 0]
        if not any(pattern.loses_anything for _, pattern in modes):
            return
        cycle_h = HOURS_PER_YEAR + sum(mode.rate_per_year * pattern.down_h for mode, pattern in modes)
        for unit in range(condition.units):
            names: list[str] = []
            for mode, pattern in modes:
                key = asset.id, unit, mode.name, names.count(mode.name)
                names.append(mode.name)
                per_h, gain = mode.rate_per_year / cycle_h, gains.get(mode.name, 0.0)
                self.entries.append(_Entry(key, self.processes, position, mode.name, pattern, per_h, gain))
            self.processes += 1

    def add_maintenance(self, turn: Turn, units: range) -> None:
        """Add an asset's planned outage as one more component, which is independent of its failures.

        `units` are the asset's processes. As they are alike, the first stand for whichever are being worked on.
        """
        asset, is_partial = self.assets[turn.asset], turn.resting < turn.units
        stage = Stage(turn.duration_h, Effect.DERATE if is_partial else Effect.OUT, turn.lost_fraction)
        # Planned work waits for a day on which its ties can be used.
        sequence = self._sequencer.sequence(asset, FailureMode(MAINTENANCE, 1.0, (stage,)))
        if is_partial:  # nor does it wait for operators to close them
            sequence = replace(
                sequence, later=[sequence.later[-1]._replace(elapsed_h=0, duration_h=turn.duration_h)]
            )
        # The start is drawn by the first two parts of the key, so those who take turns share it.
        key = (self.assets[turn.leader].id, MAINTENANCE, *[asset.id] * (turn.leader != turn.asset))
        pattern = self._laid_out(sequence, {ALL_WORK: 1.0})
        self.entries.append(_Entry(key, self.processes, turn.asset, MAINTENANCE, pattern, 0, 0))
        if is_partial or turn.delay_h:
            self.turns.append(InTurn(self.processes, turn.delay_h, units[: turn.resting * is_partial]))
        self.processes += 1

    def _pattern(self, asset: Asset, mode: FailureMode) -> _Pattern:
        """Return the layout of a failure mode's outages, which modes with the same fault sequence share."""
        sequence = self._sequencer.sequence(asset, mode)
        if sequence not in self._patterns:
            self._patterns[sequence] = self._laid_out(sequence, self._tie_cases(sequence))
        return self._patterns[sequence]

    def _tie_cases(self, sequence: FaultSequence) -> dict[TieCase, float]:
        """Return the probability of each combination of ties that may fail to close after this fault."""
        if not self.tie_cases.can_fail:
            return {ALL_WORK: 1.0}
        stages = [*(stage for steps in sequence.clearing.values() for stage in steps), *sequence.later]
        lost = tuple(stage.lost for stage in stages if stage.switching)
        if lost not in self._cases:
            resources = np.concatenate([np.zeros(0, np.int64), *(each.resources for each in lost)])
            self._cases[lost] = self.tie_cases.of(np.unique(resources))
        return self._cases[lost]

    def _laid_out(self, sequence: FaultSequence, cases: dict[TieCase, float]) -> _Pattern:
        """Append a fault sequence's rows for each case of the ties, and return their pattern."""
        first, stages = len(self.rows), sequence.clearing[NONE_STUCK] + sequence.later
        for case, share in cases.items():
            self.rows.extend(self._rows(sequence, case, share))
        down_h = sum(stage.duration_h for stage in stages)
        return _Pattern(first, len(self.rows) - first, down_h, any(len(s.lost.resources) for s in stages))

    def _rows(self, sequence: FaultSequence, ties: TieCase, share: float) -> Iterator[_Row]:
        """Yield a fault's rows: its clearing stages for each set of stuck breakers, and then its later stages."""
        steps, later = len(sequence.clearing[NONE_STUCK]), sequence.later
        first_of = {stuck: number * steps for number, stuck in enumerate(sequence.clearing)}
        case = (ties.failed,) if ties.failed else ()
        for stuck, stages in sequence.clearing.items() if steps else ():
            breakers = tuple(self._breaker_at[device] for device in sorted(stuck))
            names = tuple(sorted(self.assets[breaker].id for breaker in breakers))
            milder = (
                max((c for c in first_of if c <= stuck - {device}), key=len) for device in sorted(stuck)
            )
            without = tuple(first_of[other] - first_of[stuck] for other in milder)
            for step, stage in enumerate(stages):
                onward = (
                    1 if step + 1 < steps else (len(first_of) * steps - first_of[stuck] - step) * bool(later)
                )
                part = share * sequence.probability[stuck]
                yield _Row(
                    (*case, names, stage.name, step), stage, part, step == 0, onward, ties, breakers, without
                )
        stages = [*sequence.clearing[NONE_STUCK], *later]
        for step, stage in enumerate(later, steps):
            follows_remote = step > 0 and (stages[step - 1].switching, stage.switching) == (
                Switching.REMOTE,
                Switching.ALL,
            )
            yield _Row(
                (*case, (), stage.name, step),
                stage,
                share,
                step == 0,
                int(step + 1 < steps + len(later)),
                ties,
                earlier=stages[step - 1].lost if follows_remote and self._has_remote_ties else None,
            )


def _starts(lengths: Sequence[int] | Ints) -> Ints:
    """Return where each of some consecutive runs starts, and last their total length."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def _as_arrays(builder: _Builder, stuck_gain: dict[int, float], momentary_h: float) -> Outages:
    """Return the `Outages`: one for each row of each entry's pattern. Stages up to `momentary_h` are momentary."""
    grid, rows, entries = builder.grid, builder.rows, builder.entries
    entry, row = ranges(
        np.array([e.pattern.first for e in entries], np.int64),
        np.array([e.pattern.rows for e in entries], np.int64),
    )
    effects: dict[tuple[Lost, Switching, TieCase, int], int] = {}
    effect = np.zeros(len(rows), np.int32)
    for number in dict.fromkeys(row.tolist()):
        stage, ties, lost_before = rows[number].stage, rows[number].ties, rows[number].earlier
        earlier = effects[lost_before, Switching.REMOTE, ties, UP] if lost_before else UP
        key = stage.lost, stage.switching, ties if stage.switching else ALL_WORK, earlier
        effect[number] = effects.setdefault(key, len(effects))
    incident, incidents = _incidents(builder, entry, row)
    duration_h = np.array([r.stage.duration_h for r in rows], float)[row]
    elapsed_h = np.array([r.stage.elapsed_h for r in rows], float)[row]
    onward = np.array([r.next for r in rows], np.int64)[row]
    following = np.where(onward, np.arange(len(row)) + onward, UP).astype(np.int32)
    switching = np.array([ties for _, ties, *_ in effects], np.int8)
    losses = losses_of(
        grid, [(lost.resources, lost.amount) for lost, *_ in effects], bool(len(builder.switchgear.ties))
    )
    is_network = (losses.resource < grid.first_source) | (losses.resource >= grid.first_demand)
    of_supply = np.diff(np.append(0, np.cumsum(is_network))[losses.start[: len(effects) + 1]]) == 0
    per_h = np.array([e.per_h for e in entries], float)[entry]
    return Outages(
        keys=_Keys([e.key for e in entries], [r.key for r in rows], entry, row),
        process=np.array([e.process for e in entries], np.int64)[entry],
        probability=per_h * np.array([r.share for r in rows], float)[row] * duration_h,
        duration_h=duration_h,
        elapsed_h=elapsed_h,
        is_entry=np.array([r.is_entry for r in rows], bool)[row],
        is_planned=np.array([e.key[1] == MAINTENANCE for e in entries], bool)[entry],
        next=following,
        outlasting=_outlasting(following, elapsed_h + duration_h <= momentary_h * (1 + 1e-9)),
        repair_never_harms=(following == UP) & (of_supply & (switching == Switching.NONE))[effect[row]],
        effect=effect[row],
        incident=incident,
        incidents=incidents,
        causes=_causes(builder, entry, row, stuck_gain),
        losses=losses,
        switching=switching,
        earlier=np.array([earlier for *_, earlier in effects], np.int32),
        tie_cases=tuple(case for _, _, case, _ in effects),
        switchgear=builder.switchgear,
        ties_share_luck=builder.tie_cases.shares_luck,
        assets=len(builder.assets),
        turns=tuple(builder.turns),
    )


@dataclass(frozen=True)
class _Keys(Sequence[tuple]):
    """The outages' keys, made only when they are asked for, which a plain run never does."""

    of_entry: list[tuple]
    of_row: list[tuple]
    entry: Ints
    row: Ints

    def __len__(self) -> int:
        return len(self.entry)

    def __getitem__(self, outage: Any) -> Any:
        return self.of_entry[self.entry[outage]] + self.of_row[self.row[outage]]


def _incidents(builder: _Builder, entry: Ints, row: Ints) -> tuple[Ints, tuple[Incident, ...]]:
    """Return the number of each outage's `Incident`, and the incidents in the order of their first outages."""
    modes: dict[tuple[int, str], int] = {}
    cases: dict[tuple[int, ...], int] = {}
    mode = np.array([modes.setdefault((e.asset, e.mode), len(modes)) for e in builder.entries], np.int64)[
        entry
    ]
    case = np.array([cases.setdefault(r.stuck, len(cases)) for r in builder.rows], np.int64)[row]
    _, first, incident = np.unique(mode * len(cases) + case, return_index=True, return_inverse=True)
    faults, stuck, firsts = list(modes), list(cases), np.sort(first)
    pairs = zip(mode[firsts].tolist(), case[firsts].tolist(), strict=True)
    return np.searchsorted(firsts, first)[incident], tuple(
        [Incident(faults[m][0], faults[m][1], stuck[c]) for m, c in pairs]
    )


def _outlasting(following: Ints, is_momentary: np.ndarray) -> Ints:
    """Return, for each outage, the first stage from it on that is not momentary; UP if there is none."""
    outlasting = np.arange(len(following), dtype=np.int32)
    while (passing := (outlasting != UP) & is_momentary[outlasting]).any():
        outlasting[passing] = following[outlasting[passing]]
    return outlasting


def _causes(builder: _Builder, entry: Ints, row: Ints, stuck_gain: dict[int, float]) -> Causes:
    """Return the causes of each outage: its own asset, and then any stuck breakers."""
    rows, entries = builder.rows, builder.entries
    counts = np.array([len(r.stuck) for r in rows], np.int64)
    start, (outage, listed) = _starts(1 + counts[row]), ranges(_starts(counts)[row], counts[row])
    breakers = [breaker for r in rows for breaker in r.stuck]
    is_own = np.zeros(start[-1], dtype=bool)
    is_own[start[:-1]] = True

    def column(own: Floats | Ints | int, stuck: Floats | Ints, dtype: type) -> np.ndarray:
        values: np.ndarray = np.empty(start[-1], dtype)
        values[is_own], values[~is_own] = own, stuck
        return values

    return Causes(
        start,
        column(np.array([e.asset for e in entries])[entry], np.array(breakers)[listed], np.int64),
        column(UP, outage + np.array([away for r in rows for away in r.without])[listed], np.int32),
        column(
            np.array([e.renewal_gain for e in entries])[entry],
            np.array([stuck_gain[b] for b in breakers])[listed],
            float,
        ),
    )
