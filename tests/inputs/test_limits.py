import pytest

from gridrisk import InputError
from gridrisk.core.indices import INDICES
from gridrisk.inputs.gather import gather
from gridrisk.inputs.limits import check_limits
from gridrisk.settings.limits import LimitSettings
from gridrisk.tables.verdicts import doubtful_limits, exceeded_limits
from tests.support.results import chain_result, indices


def limited(**limits):
    found = indices(eens_mwh_per_year=(100, 5), asai=(0.999, 1e-5), lolp=(0, 0.001))
    return chain_result(indices=found, settings={"limits": LimitSettings(**limits).model_dump()})


def test_every_index_can_be_limited():
    assert set(INDICES) <= set(LimitSettings.model_fields)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"eens_mwh_per_year": 80}, "above the limit of 80 MWh/yr."),
        ({"eens_mwh_per_year": 0}, "above the limit of 0 MWh/yr."),
        ({"eens_mwh_per_year": 95}, "The excess is within sampling error."),
        ({"asai": 0.9999}, "below the lower limit of 0.9999."),
        ({"wear": 0.4}, "1 asset is above the wear limit of 0.4: c (0.5)."),
        ({"saidi_h_per_year": 1}, "it needs a `customers` column in net.load."),
        ({"age_years": 50}, "it needs an asset with a `commissioned` date."),
    ],
)
def test_exceeded(limits, words):
    (sentence,) = exceeded_limits(limited(**limits))
    assert sentence.endswith(words)


def test_kept():
    result = limited(eens_mwh_per_year=120, asai=0.99, wear=0.5)
    assert exceeded_limits(result) == doubtful_limits(result) == []


@pytest.mark.parametrize("limits", [{"eens_mwh_per_year": 105}, {"lolp": 0.001}, {"instability_per_year": 1}])
def test_a_limit_that_is_not_shown_to_be_kept_gives_a_warning(limits):
    assert exceeded_limits(limited(**limits)) == []
    assert len(doubtful_limits(limited(**limits))) == 1


def test_limits_that_cannot_be_checked_are_refused_before_the_run():
    limits = {"saifi_per_year": 1, "cost_per_year": 1, "ens_var_mwh": 1, "wear": 1, "lolp": 1}
    with pytest.raises(InputError) as refusal:
        check_limits(gather("rbts", limits=limits))
    assert len(refusal.value.problems) == 4
    check_limits(gather("rbts_bus2", limits={"saifi_per_year": 1, "cost_per_year": 1}, voll_per_mwh=1))
