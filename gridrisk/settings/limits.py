"""The [limits] section."""

from typing import Any

from pydantic import Field

from gridrisk.settings.section import Section

ASSET_LIMITS = ("wear", "failure_probability", "stuck_probability", "age_years")


def _most(what: str, top: float | None = None) -> Any:
    return Field(None, ge=0, le=top, description=f"highest {what}")


class LimitSettings(Section):
    eens_mwh_per_year: float | None = _most("EENS")
    lole_h_per_year: float | None = _most("LOLE")
    lolf_per_year: float | None = _most("LOLF")
    lold_h: float | None = _most("mean duration of a loss of load")
    lolp: float | None = _most("LOLP", 1)
    edns_mw: float | None = _most("EDNS")
    saifi_per_year: float | None = _most("SAIFI (needs customers)")
    saidi_h_per_year: float | None = _most("SAIDI (needs customers)")
    caidi_h: float | None = _most("CAIDI (needs customers)")
    asai: float | None = Field(None, ge=0, le=1, description="lowest ASAI (needs customers)")
    cost_per_year: float | None = _most("interruption cost (needs a price of lost load)")
    lole_days_per_year: float | None = _most("number of loss-of-load days (sequential)")
    ens_var_mwh: float | None = _most("VaR (sequential)")
    ens_cvar_mwh: float | None = _most("CVaR (sequential)")
    instability_per_year: float | None = _most("rate of instability (stability)")
    instability_probability: float | None = _most("probability of instability (stability)", 1)
    wear: float | None = _most("wear of any asset", 1)
    failure_probability: float | None = _most("probability that any one asset fails within a year", 1)
    stuck_probability: float | None = _most("probability that any one breaker fails to open", 1)
    age_years: float | None = _most("age of any asset")
