"""What the outage log says of the model, and of each asset."""

from gridrisk.report.blocks import Block, Section, table
from gridrisk.tables.data import ResultData

ORDER = 41
_MOST_ROWS = 200


def build(result: ResultData) -> Section | None:
    check, updates = result.tables.get("model_check"), result.tables.get("rate_updates")
    if check is None or updates is None:
        return None
    by_kind = {
        "kind": "Kind",
        "wear": "Wear",
        "assets": "Assets",
        "failures": "Failures",
        "expected_failures": "Expected",
        "p_value": "p",
        "plausible": "Plausible",
    }
    by_asset = {
        "id": "Asset",
        "failures": "Failures",
        "rate_before_per_year": "Rate before, /yr",
        "rate_after_per_year": "After",
        "rate_p05_per_year": "Low (5 %)",
        "rate_p95_per_year": "High (95 %)",
        "repair_before_h": "Repair before, h",
        "repair_after_h": "After",
    }
    blocks: list[Block] = [
        table(
            check,
            by_kind,
            "The failures in the log, against those that the rates before the update would give.",
        ),
        table(updates.nlargest(_MOST_ROWS, "failures"), by_asset, "rate_updates.csv has every asset.", 5),
    ]
    return Section("Outage records", blocks)
