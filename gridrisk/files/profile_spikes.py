"""False readings in a profile: lone hours so far from all others that they would decide the risk."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.profile_columns import LOADS, PROFILED, Place, label_of
from gridrisk.files.profile_spread import Hourly, own_mw

# Looser thresholds catch more false readings, and query more true peaks. All are chosen by judgement.
_RARE = 0.003  # of all hours; what comes more often belongs to the series
_WINDOW_H = 7  # its median passes over up to three false hours in a row
_MIN_RISE, _MIN_FALL = 1.2, 0.5  # times the usual extreme, for a load and for a source
_MIN_SHARE = 0.1  # of all load, by which a single element must jump


def spike_warnings(
    file: str, series: Mapping[Place, Hourly], net: Any, name_of: Callable[[int], str]
) -> list[Note]:
    """Return a warning for each load that leaps, and each source that drops, for a few hours of the year only."""
    warnings, all_mw = [], float(net.load.p_mw.abs().sum())
    for place, (values, is_mw) in series.items():
        if place[0] not in (*LOADS, *PROFILED):
            continue
        sign, step = (1, _MIN_RISE) if place[0] in LOADS else (-1, _MIN_FALL)
        size_mw = np.inf if place[0] not in PROFILED else 1.0 if is_mw else abs(own_mw(net, place))
        if not np.ptp(values) or np.ptp(values) * size_mw < _MIN_SHARE * all_mw:
            continue
        signed = sign * values
        usual = np.maximum(np.quantile(signed, 1 - _RARE), median_filter(signed, _WINDOW_H, mode="wrap"))
        hours = np.flatnonzero((signed > step * usual) & (sign * usual > 0))
        hours = hours[(signed - usual)[hours] * size_mw >= _MIN_SHARE * all_mw]
        if len(hours):
            hours = hours[np.argsort(-signed[hours], kind="stable")]
            listed = some_of((f"{values[hour]:,.6g} at {name_of(hour)}" for hour in hours.tolist()), most=3)
            text = (
                f"{file}: {label_of(place)} reads {listed}, though it seldom passes {sign * usual[hours[0]]:,.6g}. "
                "Such hours can make most of the risk. If a reading is false, empty it, and set fill_missing_hours "
                "under [load]."
            )
            warnings.append(Note(Code.PROFILE_SPIKE, text))
    return warnings
