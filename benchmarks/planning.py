"""Thirty weather years, capacity credit and outage windows, in times an ordinary run.

Run from the repository's root: python -m benchmarks.planning [STUDY ELEMENT]
STUDY has one year of hourly series, and ELEMENT is a source in it; by default RTS-79 and a 400 MW unit.
"""

import sys
from dataclasses import replace

import numpy as np

import gridrisk as gr
from benchmarks.common import timed, with_peak_mb
from gridrisk.core.profiles import WeatherYear
from gridrisk.inputs.gather import gather

YEARS = 30


def synthetic_years(profiles, rng):
    """Each year shifts the sources by some days against the load, whose level varies by 2 %."""
    level, shift_h = np.repeat(rng.normal(1, 0.02, YEARS), profiles.hours), 24 * rng.integers(-20, 21, YEARS)

    def repeated(table, values):
        return (
            np.tile(values, YEARS) * level
            if table == "load"
            else np.concatenate([np.roll(values, h) for h in shift_h])
        )

    return replace(
        profiles,
        hours=YEARS * profiles.hours,
        factor=None if profiles.factor is None else repeated("load", profiles.factor),
        factors={place: repeated(place[0], values) for place, values in profiles.factors.items()},
        powers_mw={place: repeated(place[0], values) for place, values in profiles.powers_mw.items()},
        years=tuple(WeatherYear(str(year), profiles.hours) for year in range(YEARS)),
    )


def main():
    study, element = sys.argv[1:] or ("rts79", "gen:6")
    inputs = gather(study)
    settings = {"fleet": inputs.study.fleet, "profile": inputs.profiles, "reading": inputs.study.reading}
    gr.assess("rts79", samples=20_000)
    (one, one_s), one_mb = with_peak_mb(lambda: timed(lambda: gr.assess(inputs.net, **settings)))
    print(f"one year: {one_s:.1f} s, {one_mb:.0f} MB, {one.samples:,} samples, converged: {one.converged}")
    credit, credit_s = timed(lambda: gr.capacity_credit(inputs.net, element, **settings))
    print(f"capacity credit: {credit_s / one_s:.1f} x, {credit.diagnostics}\n  {credit.summary}")
    windows, windows_s = timed(lambda: gr.outage_windows(inputs.net, "line:3", 168, step_h=168, **settings))
    print(
        f"{len(windows.table)} windows: {windows_s / one_s:.1f} x, {windows.diagnostics}\n  {windows.summary}"
    )
    settings["profile"] = years = synthetic_years(inputs.profiles, np.random.default_rng(1))
    series_mb = 8e-6 * years.hours * (len(years.factors) + len(years.powers_mw) + (years.factor is not None))
    (many, many_s), many_mb = with_peak_mb(lambda: timed(lambda: gr.assess(inputs.net, **settings)))
    print(
        f"{YEARS} years: {many_s / one_s:.1f} x, {many.samples:,} samples, converged: {many.converged}; "
        f"{many_mb - one_mb:.0f} MB more, for {series_mb:.0f} MB of series"
    )


if __name__ == "__main__":
    main()
