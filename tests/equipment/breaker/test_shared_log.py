import pytest

import gridrisk as gr
from gridrisk.fleet.register import read_fleet
from gridrisk.settings.reading import ReadingSettings


def test_a_shared_log_is_split_by_id_and_never_summed_for_each_breaker(tmp_path):
    fleet = tmp_path / "fleet.csv"
    rows = [f"{name},sf6_breaker,LTV-420E2-40/4000,log.csv" for name in ("Q1", "Q2")]
    fleet.write_text("\n".join(["id,kind,type,interruption_log", *rows]))
    (tmp_path / "log.csv").write_text("Schalter,current_ka\nQ1,40\nQ2,12\nQ1,4\n")
    with pytest.raises(gr.InputError, match="has no ids"):
        read_fleet(fleet)
    assets, _ = read_fleet(fleet, ReadingSettings(columns={"Schalter": "id"}))
    assert [asset.equipment.interrupted_ka for asset in assets] == ["40:1; 4:1", "12:1"]
