"""Each area's risk in the variants or the years of a decision."""

from gridrisk.report.blocks import Section, table
from gridrisk.report.summary import EENS, currency
from gridrisk.tables.data import ResultData

ORDER = 13
_OVER_HORIZON = "Areas in the coming years", "The change is against that year without the choice."
_WORDS = {
    "comparison_areas": ("Areas in both studies", "The change is B less A."),
    "outlook_areas": ("Areas in the coming years", "The change is against today."),
    "plan_areas": _OVER_HORIZON,
    "appraisal_areas": _OVER_HORIZON,
}


def build(result: ResultData) -> Section | None:
    """Return the section on each area's risk in a comparison, outlook, plan or appraisal, the latest year first."""
    name = next((name for name in _WORDS if name in result.tables), None)
    if name is None:
        return None
    areas, (title, caption) = result.tables[name], _WORDS[name]
    areas = areas[areas["with_choice"]] if "with_choice" in areas else areas
    headers = {
        "area": "Area",
        "variant": "Study",
        "years_ahead": "Years ahead",
        "year": "Year, with the choice",
        EENS: "EENS, MWh/yr",
        f"{EENS}_change": "Change, MWh/yr",
        "lole_h_per_year": "LOLE, h/yr",
        "lolf_per_year": "LOLF, /yr",
        "saidi_h_per_year": "SAIDI, h/yr",
        "cost_per_year": f"Cost, {currency(result)}/yr",
    }
    latest_first = areas.sort_values([areas.columns[0], EENS], ascending=False, kind="stable")
    return Section(title, [table(latest_first, headers, caption, shown=12)])
