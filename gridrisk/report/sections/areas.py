"""Risk by area."""

from gridrisk.report import charts
from gridrisk.report.blocks import Chart, Section, table
from gridrisk.report.summary import EENS, currency, value_of
from gridrisk.tables.data import ResultData

ORDER = 42
# The areas that are charted, and shown at first. More tell more, on a longer page. Chosen by judgement.
_SHOWN = 12
_LOLE = "lole_h_per_year"
_RULES = {
    "shared": "A shortage is shared across areas, so an area with enough generation can lose load too.",
    "local": "Each area serves its own load first, and exports only its surplus.",
}


def build(result: ResultData) -> Section | None:
    """Return the section, if there are several areas and load is lost."""
    areas = result.tables.get("areas")
    if areas is None or len(areas) < 2 or not value_of(result, EENS) > 0:
        return None
    worst = areas.nlargest(_SHOWN, _LOLE)
    chart = charts.bars(
        worst["area"], worst[_LOLE], worst[f"{_LOLE}_std_error"], "Loss-of-load expectation, hours a year"
    )
    caption = (
        "Each area's hours and events are measured for that area, so they do not add up to the system's."
    )
    headers = {
        "area": "Area",
        "peak_mw": "Peak, MW",
        EENS: "EENS, MWh/yr",
        _LOLE: "LOLE, h/yr",
        "lolf_per_year": "LOLF, /yr",
        "saidi_h_per_year": "SAIDI, h/yr",
        "cost_per_year": f"Cost, {currency(result)}/yr",
    }
    return Section(
        "Areas",
        [
            _RULES[result.settings.get("grid", {}).get("shortage", "shared")],
            Chart(chart.update_layout(yaxis={"title": {"text": "Area"}}), caption),
            table(areas, headers, shown=_SHOWN),
        ],
    )
