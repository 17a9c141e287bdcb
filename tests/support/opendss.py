"""OpenDSS's own reliability calculation."""

import contextlib
import tempfile

import dss


def relcalc(path, head):
    """Return SAIFI behind a meter on the element `head`, and the elements that it counts. A relay is put there."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        engine = dss.DSS.NewContext()
        engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = False
        engine.Text.Command = f'redirect "{path}"'
        engine.Text.Command = f"new energymeter.oracle {head} 1"
        engine.Text.Command = f"new relay.oracle {head} 1"
        engine.Text.Command = "set controlmode=off"
        engine.Text.Command = "solve"
        meters = engine.ActiveCircuit.Meters
        meters.Name = "oracle"
        meters.DoReliabilityCalc(False)
        return meters.SAIFI, {name.lower() for name in meters.AllBranchesInZone}
