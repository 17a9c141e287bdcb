"""Whatever surrounds it, an object that names a marker module is never passed on."""

import json
import sys

import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.io_utils import PPJSONDecoder

from gridrisk.files.formats.vetting import UnsafeContentError, vet_cell, vet_json
from tests.support.registers import written

MARKER = "harmless_marker"
MARKED = st.sampled_from(["function", "Thing", "method"]).map(
    lambda name: {"_module": MARKER, "_class": name, "_object": "f"}
)
DECOYS = st.sampled_from(["{x", "[", "", "1", '{"a": 1}']).map(
    lambda text: {"_module": "builtins", "_class": "tuple", "_object": text}
)
TEXT_HOLDERS = st.sampled_from(
    [
        ("pandas.core.frame", "DataFrame"),
        ("pandapower.control.basic_controller", "Controller"),
        ("pandapower.auxiliary", "pandapowerNet"),
    ]
)
PADDING = st.sampled_from(["", " ", "\n", "\ufeff", "x", ",", "]"])


def held(holder, before, inner, after):
    return {
        "_module": holder[0],
        "_class": holder[1],
        "_object": before + json.dumps({"a": {"0": inner}}) + after,
    }


NESTED = st.recursive(
    MARKED,
    lambda inner: st.one_of(
        st.tuples(DECOYS, inner).map(list),
        inner.map(lambda value: {"key": value}),
        inner.map(lambda value: {"_module": "numpy", "_class": "array", "_object": [value]}),
        st.builds(held, TEXT_HOLDERS, PADDING, inner, PADDING),
    ),
    max_leaves=4,
)


@given(NESTED, PADDING, PADDING, st.booleans())
@settings(max_examples=400, derandomize=True, deadline=None)
def test_no_nesting_hides_a_module(content, before, after, is_escaped):
    text = before + json.dumps(content) + after
    with pytest.raises(UnsafeContentError):
        vet_cell(text.replace("_", "\\u005f") if is_escaped else text)


def test_the_marker_would_be_imported_if_it_were_passed_on(tmp_path, monkeypatch):
    written(tmp_path / f"{MARKER}.py", "def f(): pass")
    monkeypatch.syspath_prepend(tmp_path)
    json.loads(json.dumps({"_module": MARKER, "_class": "function", "_object": "f"}), cls=PPJSONDecoder)
    assert sys.modules.pop(MARKER)


@pytest.mark.parametrize(
    "content",
    [{"_module": "numpy", "_class": "savetxt", "_object": "x"}, {"_module": "pandas", "_class": "read_pickle"},
     {"_module": "numpy", "_class": "array", "_object": [], "like": 1},
     {"_module": "pandapower.control", "_class": "run_control", "_object": "{}"},
     {"_module": "pandas", "_class": "DataFrame", "_object": "/a/file.json"}],
)  # fmt: skip
def test_only_listed_classes_pass(content):
    with pytest.raises(UnsafeContentError):
        vet_json(json.dumps(content))


def test_what_pandapower_writes_passes_and_so_does_users_text():
    from pandapower.control import DERController, SplineCharacteristic
    from pandapower.control.controller.DERController import QModelConstQ
    from pandapower.protection.protection_devices.fuse import Fuse

    net = pn.create_cigre_network_mv(with_der="pv_wind")
    SplineCharacteristic(net, [0, 1, 2], [1, 2, 4])
    DERController(net, [0], q_model=QModelConstQ(0.1))
    Fuse(net, 0, "Siemens NH-2-315")
    assert vet_json(pp.to_json(net))["_class"] == "pandapowerNet"
    assert vet_cell("{old} [spare]") is None
