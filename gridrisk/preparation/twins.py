"""The groups of parallel lines that are taken to fail independently, because the study says nothing else."""

from collections.abc import Sequence

from gridrisk.core.garbage import collection_paused
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.circuits import Circuits, Group
from gridrisk.inputs.gather import Inputs
from gridrisk.settings.dependence import TYPICAL_PARALLEL_SHARE

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_TELLING_TRIPS = 3  # a log in which so many joint trips were due, and none came, speaks for independence


@collection_paused()
def independent_twins(
    inputs: Inputs, assets: Sequence[Asset], conditions: Sequence[Condition]
) -> tuple[Circuits, list[Group]]:
    """Return the fleet's circuits, and the groups of parallel lines that are only assumed to fail independently.

    A group is left out if it has a common mode, [dependence] covers lines, or a long outage log shows no joint trip.
    """
    circuits = Circuits(inputs.net, assets, conditions)
    is_stated = inputs.study.dependence is not None and "line" in inputs.study.dependence.elements
    groups = [] if is_stated else circuits.without_common_mode(["line"])
    is_coarse = any(note.code == Code.INDEPENDENCE_ASSUMED for note in inputs.warnings)
    if groups and not is_coarse and (updates := inputs.tables.get("rate_updates")) is not None:
        logged = updates[updates["covered"]].set_index("id")["failures"].to_dict()
        ids = {group: [assets[n].id for n in circuits.positions(group)] for group in groups}
        failures = sum(logged.get(name, 0) for own in ids.values() for name in own)
        if TYPICAL_PARALLEL_SHARE * failures / 2 >= _TELLING_TRIPS:
            groups = [group for group in groups if not all(name in logged for name in ids[group])]
    return circuits, groups


def independence_note(inputs: Inputs) -> list[Note]:
    """Return the assumption that parallel lines fail independently, if `independent_twins` finds any."""
    if not (count := len(independent_twins(inputs, inputs.assets, inputs.conditions)[1])):
        return []
    text = f"Parallel lines fail independently (groups of them: {count:,}). [dependence] makes some outages joint."
    return [Note(Code.METHOD, text)]
