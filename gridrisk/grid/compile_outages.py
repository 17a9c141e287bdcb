"""From assets and their conditions to `Outages`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect, FailureMode, Stage
from gridrisk.fleet.asset import Asset
from gridrisk.grid.outages import UP, Causes, Incident, Losses, Outages, Switching
from gridrisk.grid.protection import Protection
from gridrisk.grid.stages import NONE_STUCK, FaultSequence, FaultSequencer, GridStage
from gridrisk.settings.grid import GridSettings

MAINTENANCE = "maintenance"


@dataclass
class _Row:
    key: tuple
    process: int
    incident: Incident
    stage: GridStage
    probability: float
    is_entry: bool
    next: int = UP
    causes: list[tuple[int, int, float]] = field(default_factory=list)


def compile_outages(
    protection: Protection,
    assets: Sequence[Asset],
    conditions: Sequence[Condition],
    renewed: Sequence[Condition],
    settings: GridSettings,
    with_maintenance: bool = False,
) -> Outages:
    """`renewed` has the conditions that the assets would have if they were replaced."""
    builder = _Builder(protection, assets, conditions, renewed, FaultSequencer(protection, settings))
    for position, asset in enumerate(assets):
        builder.add_failures(position)
        if with_maintenance and asset.equipment.maintenance_h_per_year:
            builder.add_maintenance(position, asset.equipment.maintenance_h_per_year)
    return _as_arrays(builder.rows, protection, len(assets))


def _down_odds(condition: Condition) -> dict[str, float]:
    """Hours in each mode per hour in service."""
    odds: dict[str, float] = {}
    for mode in condition.modes:
        down_h = mode.rate_per_year * sum(stage.duration_h for stage in mode.stages)
        odds[mode.name] = odds.get(mode.name, 0.0) + down_h / HOURS_PER_YEAR
    return odds


@dataclass
class _Builder:
    protection: Protection
    assets: Sequence[Asset]
    conditions: Sequence[Condition]
    renewed: Sequence[Condition]
    sequencer: FaultSequencer
    rows: list[_Row] = field(default_factory=list)

    def _new_process(self) -> int:
        return self.rows[-1].process + 1 if self.rows else 0

    def add_failures(self, position: int) -> None:
        asset, condition = self.assets[position], self.conditions[position]
        odds, new_odds = _down_odds(condition), _down_odds(self.renewed[position])
        up, new_up = 1 / (1 + sum(odds.values())), 1 / (1 + sum(new_odds.values()))
        sequences = [
            (mode, self.sequencer.sequence(asset, mode)) for mode in condition.modes if mode.rate_per_year > 0
        ]
        if not any(stage.lost for _, c in sequences for stage in c.clearing[NONE_STUCK] + c.later):
            return
        for unit in range(condition.units):
            process = self._new_process()
            for number, (mode, sequence) in enumerate(sequences):
                gain = 1 - new_odds.get(mode.name, 0.0) * new_up / (odds[mode.name] * up)
                entries_per_h = mode.rate_per_year / HOURS_PER_YEAR * up
                key = (
                    asset.id,
                    unit,
                    mode.name,
                    sum(other.name == mode.name for other, _ in sequences[:number]),
                )
                self._add_sequence(key, process, Incident(position, mode.name), sequence, entries_per_h, gain)

    def add_maintenance(self, position: int, duration_h: float) -> None:
        asset = self.assets[position]
        sequence = self.sequencer.sequence(
            asset, FailureMode(MAINTENANCE, 1.0, (Stage(duration_h, Effect.OUT),))
        )
        self._add_sequence(
            (asset.id, MAINTENANCE), self._new_process(), Incident(position, MAINTENANCE), sequence, 0, 0
        )

    def _add_sequence(
        self,
        key: tuple,
        process: int,
        incident: Incident,
        sequence: FaultSequence,
        entries_per_h: float,
        gain: float,
    ) -> None:
        steps = len(sequence.clearing[NONE_STUCK])
        first_of = {stuck: len(self.rows) + number * steps for number, stuck in enumerate(sequence.clearing)}
        first_later = len(self.rows) + len(first_of) * steps
        for stuck, stages in sequence.clearing.items():
            breakers = {device: self.protection.breaker_at[device] for device in sorted(stuck)}
            names = tuple(sorted(self.assets[breaker].id for breaker in breakers.values()))
            for step, stage in enumerate(stages):
                probability = entries_per_h * sequence.probability[stuck] * stage.duration_h
                with_stuck = incident._replace(stuck=tuple(breakers.values()))
                row = _Row(
                    (*key, names, stage.name, step), process, with_stuck, stage, probability, step == 0
                )
                row.next = (
                    first_of[stuck] + step + 1 if step + 1 < steps else first_later if sequence.later else UP
                )
                row.causes.append((incident.asset, UP, gain))
                for device, breaker in breakers.items():
                    without = max((case for case in first_of if case <= stuck - {device}), key=len)
                    stuck_gain = (
                        1
                        - self.renewed[breaker].stuck_probability / self.conditions[breaker].stuck_probability
                    )
                    row.causes.append((breaker, first_of[without] + step, stuck_gain))
                self.rows.append(row)
        for step, stage in enumerate(sequence.later):
            is_entry = steps + step == 0
            row = _Row(
                (*key, (), stage.name, steps + step),
                process,
                incident,
                stage,
                entries_per_h * stage.duration_h,
                is_entry,
            )
            row.next = first_later + step + 1 if step + 1 < len(sequence.later) else UP
            row.causes.append((incident.asset, UP, gain))
            self.rows.append(row)


def _starts(lengths: list[int]) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def _as_arrays(rows: list[_Row], protection: Protection, assets: int) -> Outages:
    grid = protection.zones.grid
    ties = np.flatnonzero(~grid.branches.closed) if protection.mode == "zones" else np.zeros(0, np.int64)
    by_hand = {device.branch for device in protection.zones.switching_devices if device.open_by_hand}
    changes = [row.stage.lost for row in rows] + [((tie, -1.0),) for tie in ties.tolist()]
    causes = [cause for row in rows for cause in row.causes]
    incidents: dict[Incident, int] = {}
    effects: dict[tuple, int] = {}
    incident = np.array([incidents.setdefault(row.incident, len(incidents)) for row in rows], np.int64)
    return Outages(
        keys=tuple(row.key for row in rows),
        process=np.array([row.process for row in rows], np.int64),
        probability=np.array([row.probability for row in rows], float),
        duration_h=np.array([row.stage.duration_h for row in rows], float),
        elapsed_h=np.array([row.stage.elapsed_h for row in rows], float),
        is_entry=np.array([row.is_entry for row in rows], bool),
        is_planned=np.array([row.key[1] == MAINTENANCE for row in rows], bool),
        next=np.array([row.next for row in rows], np.int32),
        switching=np.array([row.stage.switching for row in rows], np.int8),
        repair_never_harms=np.array(
            [
                row.next == UP
                and row.stage.switching == Switching.NONE
                and all(grid.first_source <= resource < grid.first_demand for resource, _ in row.stage.lost)
                for row in rows
            ],
            bool,
        ),
        effect=np.array(
            [effects.setdefault((row.stage.lost, row.stage.switching), n) for n, row in enumerate(rows)],
            np.int32,
        ),
        incident=incident,
        incidents=tuple(incidents),
        losses=Losses(
            _starts([len(lost) for lost in changes]),
            np.array([resource for lost in changes for resource, _ in lost], np.int64),
            np.array([amount for lost in changes for _, amount in lost], float),
            grid.intact,
        ),
        causes=Causes(
            _starts([len(row.causes) for row in rows]),
            np.array([cause[0] for cause in causes], np.int64),
            np.array([cause[1] for cause in causes], np.int32),
            np.array([cause[2] for cause in causes], float),
        ),
        ties=ties,
        tie_is_remote=np.array([tie not in by_hand for tie in ties.tolist()], bool),
        assets=assets,
    )
