"""The one place where a result is put together."""

from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from gridrisk.core.garbage import collection_paused
from gridrisk.results.result import Result
from gridrisk.results.tracing import element_keys
from gridrisk.tables.file_names import without_folders
from gridrisk.tables.indices import indices_table
from gridrisk.tables.network import network_tables
from gridrisk.tables.parts import RiskPart
from gridrisk.tables.provenance import settings_of, versions


@collection_paused()
def build_result(part: RiskPart, name: str, study: BaseModel, net: Any, hashes: dict[str, str]) -> Result:
    """Return the `Result` of a run, with its study's settings, the versions and the network's tables."""
    settings, tables = settings_of(study), dict(part.tables)
    return Result(
        name=name,
        indices=indices_table(part.estimates, settings["cost"]["currency"]),
        loads=tables.pop("loads", pd.DataFrame({"index": pd.Series(dtype=np.int64)})),
        assets=part.assets,
        events=tables.pop("events", pd.DataFrame({"outages": pd.Series(dtype=object)})),
        samples=part.samples,
        converged=part.converged,
        stop=part.stop,
        warnings=without_folders(part.warnings, study),
        assumptions=without_folders(part.assumptions, study),
        settings=settings,
        versions=versions(),
        hashes=hashes,
        diagnostics=part.diagnostics,
        tables=tables | network_tables(net),
        risks=part.risks,
        _element_keys=element_keys(net),
    )
