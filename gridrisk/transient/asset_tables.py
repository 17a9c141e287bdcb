"""The attribution of instability: by asset, by breaker and by breaker kind."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints
from gridrisk.simulation.engine.estimates import Estimate
from gridrisk.tables.indices import estimate_columns
from gridrisk.transient.dynamics.cases import Cases, Hazards
from gridrisk.transient.sampling import Sampled

SHARE = "instability_per_year"
SAVED = "instability_saved_per_year"
RENEWED = "instability_saved_by_replacement_per_year"
NO_BREAKER = "(no breaker failed)"


def _stacked(rows: Iterable[Floats]) -> sparse.csr_array:
    return sparse.csr_array(sparse.vstack([sparse.csr_array(row[None]) for row in rows]))


def _changes(cases: Cases, now: Hazards, then: Hazards, groups: Iterable[Ints]) -> Iterator[Floats]:
    """Yield, for each group of assets, how much the cases' rates fall if it goes from `now` to `then`."""
    rates = cases.rates_per_year(now)
    for group in groups:
        chosen = np.zeros(len(cases.assets), bool)
        chosen[group] = True
        yield rates - cases.rates_per_year(
            Hazards(
                np.where(chosen[cases.mode_asset], then.rate_per_year, now.rate_per_year),
                np.where(chosen, then.stuck_probability, now.stuck_probability),
            )
        )


def _faultless(hazards: Hazards) -> Hazards:
    """Return the hazards with every fault rate and stuck probability at zero."""
    return Hazards(0 * hazards.rate_per_year, 0 * hazards.stuck_probability)


def _one_in_each_row(columns: Ints, count: int) -> sparse.csr_array:
    """Return a sparse matrix of `count` columns, with a single 1 in each row at the given column."""
    rows = len(columns)
    return sparse.csr_array((np.ones(rows), columns, np.arange(rows + 1)), (rows, count))


def asset_estimates(cases: Cases, sampled: Sampled, now: Hazards, renewed: Hazards) -> dict[str, Estimate]:
    """Return, by asset, its share of the yearly instabilities, and those saved if it never failed or were new.

    The keys are SHARE, SAVED and RENEWED. The faulted asset carries what its fault would cause with no breaker stuck.
    What stuck breakers add to that is split equally between them and it.
    """
    rates, count = cases.rates_per_year(now), len(cases.assets)
    faulted, plain = _one_in_each_row(cases.faulted, count), _one_in_each_row(cases.none_stuck, len(cases))
    added = sparse.eye_array(len(cases)) - plain
    each = rates / (1 + cases.is_stuck.sum(axis=1))
    shares = (faulted.T * rates) @ plain + ((faulted + cases.is_stuck).T * each) @ added
    singly = np.arange(count)[:, None]
    return {
        SHARE: sampled.estimate(shares, signed=True),
        SAVED: sampled.estimate(_stacked(_changes(cases, now, _faultless(now), singly)), signed=True),
        RENEWED: sampled.estimate(_stacked(_changes(cases, now, renewed, singly)), signed=True),
    }


def share_bounds(cases: Cases, sampled: Sampled, rates: Floats, share: Estimate) -> Floats:
    """Return the upper end of the 95 % interval of each asset's share, also where no sample showed an instability."""
    involved = (_one_in_each_row(cases.faulted, len(cases.assets)) + cases.is_stuck).T * rates
    return np.where(share.std_error > 0, share.high, sampled.estimate(involved).high)


def _failure_rates(cases: Cases, rates: Floats, groups: Sequence[Ints]) -> tuple[sparse.csr_array, ...]:
    """Return two matrices of yearly rates, by group of breakers and case: for sticking, and for internal faults.

    The groups hold every breaker once. A case counts as an internal fault only if no breaker sticks. A last row has the
    cases in which no breaker fails.
    """
    group_of = np.full(len(cases.assets), len(groups))
    for number, group in enumerate(groups):
        group_of[group] = number
    member, stuck = _one_in_each_row(group_of, len(groups) + 1), cases.is_stuck.sum(axis=1)
    by_sticking = (cases.is_stuck @ member).T * (rates / np.maximum(stuck, 1))
    by_faulting = member[cases.faulted].T * (rates * (stuck == 0))
    return sparse.csr_array(by_sticking), sparse.csr_array(by_faulting)


def _by_group(cases: Cases, sampled: Sampled, now: Hazards, groups: Sequence[Ints]) -> pd.DataFrame:
    """Return the instabilities a year of each group of breakers, and in a last row those with no breaker failed."""
    sticking, faulting = _failure_rates(cases, cases.rates_per_year(now), groups)
    is_group = np.append(np.ones(len(groups)), 0)[:, None]
    saved = _stacked(_changes(cases, now, _faultless(now), [*groups, np.zeros(0, int)]))
    parts = {
        SHARE: sticking + faulting,
        "stuck_per_year": sticking,
        "internal_fault_per_year": faulting * is_group,
    }
    columns: dict[str, Floats] = {}
    for name, rates in parts.items():
        estimate = sampled.estimate(rates)
        columns |= estimate_columns({name: estimate}) | {f"{name}_ci95_high": estimate.high}
    return pd.DataFrame(columns | estimate_columns({SAVED: sampled.estimate(saved, signed=True)}))


def breaker_tables(cases: Cases, sampled: Sampled, now: Hazards) -> dict[str, pd.DataFrame]:
    """Return the tables of instability by breaker and by kind; none if there are no breakers. Each event counts
    once: for the breakers that stuck, else for the one that faulted, else for none."""
    positions = np.array([n for n, asset in enumerate(cases.assets) if asset.equipment.is_breaker], int)
    if not len(positions):
        return {}
    breakers = [cases.assets[position] for position in positions]
    kinds = np.array([breaker.equipment.kind for breaker in breakers])
    names = np.unique(kinds).tolist()
    groups = [positions[kinds == name] for name in names]
    by_kind = pd.DataFrame({"kind": [*names, NO_BREAKER], "breakers": [*map(len, groups), 0]})
    by_breaker = pd.DataFrame(
        {
            "id": [breaker.id for breaker in breakers],
            "kind": kinds.tolist(),
            "stuck_probability": now.stuck_probability[positions],
        }
    )
    by_breaker = by_breaker.join(_by_group(cases, sampled, now, list(positions[:, None])))
    return {
        "instability_by_kind": by_kind.join(_by_group(cases, sampled, now, groups)),
        "instability_by_breaker": by_breaker.sort_values(
            SHARE, ascending=False, kind="stable", ignore_index=True
        ),
    }
