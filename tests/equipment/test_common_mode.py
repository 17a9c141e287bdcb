import pytest

from gridrisk.core.errors import InputError
from gridrisk.equipment.base import Service
from gridrisk.equipment.common_mode import CommonMode
from gridrisk.equipment.modes import Effect, Stage


def test_members_share_one_fault():
    tower = CommonMode(failure_rate_per_year=0.05, repair_h=20, switching_h=2, members="line:3 line:4")
    (mode,) = tower.condition(Service()).modes
    assert mode.rate_per_year == 0.05
    assert mode.also == (("line", 3), ("line", 4))
    assert mode.stages == (Stage(2, Effect.TRIP), Stage(18, Effect.OUT))


@pytest.mark.parametrize(
    "members", ["Line : 3, trafo3w:04", "line:3;trafo3w:4 line:3", ["line:3", "trafo3w:4"]]
)
def test_members_as_people_write_them(members):
    assert CommonMode(mttf_h=1e5, repair_h=1, members=members).places() == [("line", 3), ("trafo3w", 4)]


@pytest.mark.parametrize("members", ["", "3 4", "line:3 line", "line:-1", "line:1.5"])
def test_unclear_members_are_refused(members):
    with pytest.raises(InputError) as caught:
        CommonMode(mttf_h=1e5, repair_h=1, members=members)
    assert caught.value.problems[0].column == "members"
