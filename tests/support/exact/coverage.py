"""How often a run's intervals hold the truth."""

import time

import numpy as np

import gridrisk as gr
from tests.support.exact import meshes, plants, pockets

FAMILIES = {
    family.__name__: family
    for family in (
        meshes.mesh_of_pairs,
        meshes.mesh_of_triples,
        pockets.seasonal_pockets,
        pockets.rare_large_loads,
        pockets.stuck_breakers,
        pockets.windy_pockets,
        pockets.unequal_corridors,
        pockets.generating_areas,
        plants.units_behind_transformers,
        meshes.mesh_with_spurs,
    )
}
INDICES = {"eens": "eens_mwh_per_year", "lolf": "lolf_per_year", "saifi": "saifi_per_year"}
Z_95, ROUNDING = 1.959964, 1e-9


def _covers(table, column, truth):
    """By the value and its standard error; a figure of zero by its upper bound. Items with no risk do not count."""
    value, error, high = (table[column + end].to_numpy() for end in ("", "_std_error", "_ci95_high"))
    within = np.abs(value - truth) <= Z_95 * error + ROUNDING * truth
    return np.where(value == 0, truth <= high, within)[truth > 0]


def trial(family, buses, seed, **settings):
    case, start = FAMILIES[family](buses, seed), time.process_time()
    result, truth = gr.assess(case.net, seed=seed, **case.settings, **settings), case.truth
    row = {"family": family, "buses": len(case.net.bus), "seed": seed, "converged": result.converged}
    row |= {"samples": result.samples, "seconds": time.process_time() - start}
    for name, index in INDICES.items():
        found, right = result.indices.loc[index], getattr(truth, name)
        row[f"{name}_z"] = (found.value - right) / (found.std_error + ROUNDING * right)
        row[name] = found.ci95_low <= right * (1 + ROUNDING) and right * (1 - ROUNDING) <= found.ci95_high
    assets = result.assets.set_index("id").loc[list(truth.saved)]
    by_load = _covers(result.loads, "eens_mwh_per_year", truth.load_eens)
    by_asset = _covers(assets, "eens_saved_mwh_per_year", np.array(list(truth.saved.values())))
    unseen = np.mean(result.loads.eens_mwh_per_year == 0)
    return row | {"loads": by_load.mean(), "assets": by_asset.mean(), "loads_unseen": unseen}


def comparison_trial(family, buses, seed, **settings):
    """The study against itself with one of its ten riskiest assets never failing."""
    case, start = FAMILIES[family](buses, seed), time.process_time()
    truth = case.truth
    name = sorted(truth.saved, key=truth.saved.get)[-1 - seed % 10]
    found = gr.compare(case.net, never_fail=name, seed=seed, **case.settings, **settings)
    row = {"family": family, "buses": len(case.net.bus), "seed": seed}
    row |= {"converged": found.diagnostics["stop"] == "rel_error", "seconds": time.process_time() - start}
    eens = found.table.loc["eens_mwh_per_year"]
    for column, right in (
        ("a", truth.eens),
        ("b", truth.eens - truth.saved[name]),
        ("difference", -truth.saved[name]),
    ):
        row[f"{column}_z"] = (eens[column] - right) / (eens[f"{column}_std_error"] + ROUNDING * truth.eens)
        row[column] = abs(row[f"{column}_z"]) <= Z_95
    return row
