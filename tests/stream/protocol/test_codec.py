import json

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from ppmstream import InputError
from ppmstream.solver.problem import UPDATE_FIELDS
from ppmstream.stream.protocol import Limits, codec
from ppmstream.stream.protocol.inbound import PROBLEM_FIELDS, read_update
from tests.stream.network.driver import Driver
from tests.stream.protocol.malformed import mutations
from tests.support import SMALL

KEYS = st.sampled_from(
    [
        *UPDATE_FIELDS,
        *PROBLEM_FIELDS,
        "k",
        "source",
        "problem",
        "id",
        "full",
        "probe",
        "method",
        "filter",
        "dtype",
        "shape",
        "data",
        "part",
        "parts",
        "message",
        "size",
        "a",
        "x",
        "resent",
        "full_from",
    ]
)
LEAVES = (
    st.none()
    | st.booleans()
    | st.integers(-2, 7)
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | KEYS
    | st.binary(max_size=16)
)
VALUES = st.recursive(
    LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=10,
)


@given(
    arrays.arrays(
        arrays.floating_dtypes() | arrays.integer_dtypes(),
        arrays.array_shapes(max_dims=2, min_side=0),
    )
)
def test_arrays_survive_the_wire(array):
    fields = codec.decode(codec.encode({"cost": array.T}), Limits())
    np.testing.assert_array_equal(codec.pick(fields, ("cost",))["cost"], array.T)


def test_json_has_null_for_infinity():
    payload = codec.encode({"cost": np.array([1.5, np.inf]), "gap": np.inf}, as_json=True)
    assert json.loads(payload) == {"v": 1, "cost": [1.5, None], "gap": None}


@pytest.mark.parametrize(
    "payload",
    [
        b"\x81\xa4cost\xdd\x7f\xff\xff\xff",
        b"\x91" * 100_000,
        b'{"a":' + b"[" * 100_000,
        b"\xc7\x01\x05a",
        b"7",
    ],
    ids=["claimed list", "deep msgpack", "deep JSON", "extension", "not a map"],
)
def test_hostile_payloads_are_refused(payload):
    with pytest.raises(InputError):
        codec.decode(payload, Limits())


def assert_all_or_nothing(driver, kind, payload):
    before = driver.network.live.snapshot()
    cost = before.definition.arrays["cost"].copy()
    driver.notices.clear()
    driver.packet(kind, payload)
    for rejection in driver.said("rejected"):
        assert 0 < len(rejection["reason"]) < 1000
        assert "internal error" not in rejection["reason"], payload
        assert codec.encode(rejection)
        assert driver.network.live.snapshot() is before
        np.testing.assert_array_equal(driver.network.live.table.definition().arrays["cost"], cost)


@given(st.sampled_from(["problem", "update"]), st.dictionaries(KEYS, VALUES, max_size=4))
def test_any_map_is_applied_or_rejected_whole(kind, fields):
    base = {"id": "q", **SMALL} if kind == "problem" else {}
    assert_all_or_nothing(Driver().problem(), kind, msgpack.packb(base | fields))


@pytest.mark.timeout(1200)
def test_mutated_messages_are_applied_or_rejected_whole(full):
    rejected = 0
    for kind, payload in mutations(400_000 if full else 4_000):
        driver = Driver().problem()
        assert_all_or_nothing(driver, kind, payload)
        rejected += len(driver.said("rejected"))
    assert rejected > 2_000


def test_a_misspelt_key_is_logged_once_and_a_foreign_one_never(caplog):
    for _ in range(2):
        read_update({"cost": [1], "demnad": [2], "timestamp": 3, "source": "a"}, 10)
    assert caplog.messages == ["the key 'demnad' is ignored; did you mean 'demand'?"]
