import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from gridrisk.files.network import load_network
from gridrisk.files.profile import read_profile
from gridrisk.files.profile_net import net_profiles
from gridrisk.settings.load import LoadSettings
from gridrisk.settings.reading import ReadingSettings
from tests.support.registers import message_of, problems_of, small_net, written

SHAPE = np.round(0.6 + 0.4 * np.sin(np.arange(8760) / 9), 4)
BERLIN = pd.date_range("2023-01-01", periods=8760, freq="h", tz="Europe/Berlin")
LOCAL = BERLIN.tz_localize(None)


def read(columns, reading=None, **load):
    return read_profile(pd.DataFrame(columns), small_net(), LoadSettings(**load), reading)


def test_a_lone_column_with_decimal_commas(tmp_path):
    path = written(tmp_path / "p.csv", "Factor\n" + "\n".join(map(str, SHAPE)).replace(".", ","))
    profiles, warnings = read_profile(path, small_net())
    assert np.array_equal(profiles.factor, SHAPE)
    assert (profiles.hours, warnings) == (8760, [])


@pytest.mark.parametrize(
    "time",
    [{"time": BERLIN.astype(str)}, {"Timestamp": LOCAL.strftime("%d/%m/%Y %H:%M")}, {"hour": range(1, 8761)},
     {"Date": LOCAL.strftime("%d.%m.%Y"), "Time": LOCAL.strftime("%H:%M")}],
)  # fmt: skip
@pytest.mark.parametrize("direction", [1, -1])
def test_time_columns_across_daylight_saving(time, direction):
    profiles, _ = read_profile(pd.DataFrame(time | {"factor": SHAPE})[::direction], small_net())
    assert np.array_equal(profiles.factor, SHAPE)


def test_a_stated_zone_is_followed():
    columns = {"time": LOCAL, "factor": SHAPE}
    profiles, warnings = read(columns, ReadingSettings(time_zone="Europe/Berlin"))
    assert np.array_equal(profiles.factor, SHAPE)
    assert not warnings
    assert "time_zone" in message_of(read, columns, ReadingSettings(time_zone="America/New_York"))


def test_a_missing_hour_is_not_made_up_by_a_repeated_one():
    hours = np.arange(8760)
    hours[100] = 99
    for time in ({"hour": hours}, {"time": pd.Timestamp("2023") + pd.to_timedelta(hours, "h")}):
        assert [problem.row for problem in problems_of(read, time | {"factor": SHAPE})] == [100, 101]


def test_quarter_hours_are_averaged():
    quarters = np.repeat(SHAPE, 4) + np.tile([-0.1, 0.1, -0.05, 0.05], 8760)
    stamps = pd.date_range("2023-01-01", periods=35040, freq="15min", tz="Europe/Berlin").tz_localize(None)
    for source in (quarters, pd.Series(quarters, stamps)):
        profiles, warnings = read_profile(source, small_net())
        assert profiles.factor == pytest.approx(SHAPE)
        assert "15-minute" in warnings[0]
    assert "step_minutes" in message_of(read_profile, quarters[::2], small_net())


def test_columns_name_elements_and_units():
    profiles, warnings = read({"town (kW)": 2000 * SHAPE, "1_factor": SHAPE, "sgen:0_mw": SHAPE})
    assert profiles.powers_mw["load", 0] == pytest.approx(2 * SHAPE)
    assert (set(profiles.powers_mw), set(profiles.factors)) == ({("load", 0), ("sgen", 0)}, {("load", 1)})
    assert not warnings


def test_factors_and_powers_are_never_confused_silently():
    assert "read as factors" in read({"Town": SHAPE})[1][0]
    assert "_mw" in message_of(read, {"Town": 40 * SHAPE})
    assert "_mw" in message_of(read, {"Farm": 0.2 * SHAPE})
    assert "85%" in message_of(read, {"factor": 100 * SHAPE})
    profiles, warnings = read({"Town": 40 * SHAPE}, unit="mw")
    assert profiles.powers_mw["load", 0].max() == pytest.approx(40)
    assert "no profile" in warnings[0]


def test_all_problems_at_once():
    bad = SHAPE.copy()
    bad[[5, 9]] = np.nan, -999
    problems = problems_of(
        read, {"factor": bad[:100], "Towm": SHAPE[:100], "Town ": SHAPE[:100], "0": SHAPE[:100]}
    )
    assert {(problem.row, problem.column) for problem in problems} == {
        (5, "factor"), (9, "factor"), (None, "Towm"), (None, "0"), (None, None),
    }  # fmt: skip


def test_controllers_of_a_saved_net(tmp_path):
    net = small_net()
    net.load.scaling = [0.5, 1]
    data = DFData(pd.DataFrame({0: SHAPE, 1: 2 * SHAPE}))
    ConstControl(net, "load", "p_mw", [0, 1], [1, 0], data, scale_factor=3)
    ConstControl(net, "load", "q_mvar", 0, 0, data)
    pp.to_json(net, tmp_path / "net.json")
    profiles, warnings = net_profiles(load_network(tmp_path / "net.json"))
    assert profiles.powers_mw["load", 0] == pytest.approx(0.5 * 3 * 2 * SHAPE)
    assert profiles.powers_mw["load", 1] == pytest.approx(3 * SHAPE)
    assert "load.q_mvar" in warnings[0]


def test_simbench_profiles_match_its_own_absolute_values():
    import simbench

    net = load_network("simbench:1-LV-rural1--0-sw")
    profiles, _ = net_profiles(net)
    absolute = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    for table in ("load", "sgen"):
        expected = absolute[table, "p_mw"][1].to_numpy().reshape(8784, 4).mean(axis=1)
        assert profiles.factors[table, 1] * net[table].p_mw[1] == pytest.approx(expected)
