import collections
import dataclasses
import importlib
import json
import sys
import types
from typing import NamedTuple

import attrs
import numpy as np
import pytest

from uqopt import ExitReason
from uqopt.simulators import Simulator
from uqopt.stopping import Stall
from uqopt.storage.codec import UnusableState, decode, encode
from uqopt.storage.format_1 import TAG_OF_CLASS
from uqopt.storage.tags import RETIRED, TAGS
from uqopt.transient import Transient


@attrs.frozen
class Record:
    _private: object


class Pair(NamedTuple):
    left: object
    right: object


@dataclasses.dataclass
class Loose:
    value: object


@dataclasses.dataclass
class Tidy:
    def __del__(self):
        pytest.fail("a stored state has run code")


@attrs.define
class GrownAttrs:
    count: int = 1
    value: object = None
    archive: list = attrs.Factory(list)
    double: int = attrs.Factory(lambda self: 2 * self.value, takes_self=True)


@dataclasses.dataclass
class GrownDataclass:
    value: object
    count: int = 1
    archive: list = dataclasses.field(default_factory=list)


class GrownTuple(NamedTuple):
    value: object
    count: int = 1


VALUES = [
    [None, True, 2**200, -0.0, 0.1, float("nan"), -float("inf"), 1j, "é\udcff", b"\0\xff"],
    ((), {3}, frozenset([(1, 2)]), {(1, 2): [], "dict": {}}, collections.deque([1], maxlen=2)),
    [np.float32(0.1), np.int8(-3), np.bool_(True), np.float64("nan")],
    [np.zeros((0, 3)), np.array(1.5), np.eye(3, dtype=bool)[::2], np.array(["a", "bc"])],
    Record(Pair(Loose(ExitReason.STALL), types.SimpleNamespace(a=np.arange(3, dtype=">i2")))),
]


@pytest.mark.parametrize("value", VALUES)
def test_values_come_back_with_their_types(value):
    assert repr(decode(*encode(value))) == repr(value)


def test_arrays_keep_their_bits_and_order_and_can_be_written():
    array = np.asfortranarray(np.random.default_rng(0).random((3, 4)))
    back = decode(*encode(array))
    assert back.tobytes("A") == array.tobytes("A")
    assert back.flags.f_contiguous and back.flags.writeable


def test_a_transient_comes_back_empty():
    cache = Transient()
    cache.get(object)
    assert decode(*encode(cache)).value is None


def test_what_would_not_come_back_is_refused_by_name():
    undeclared, circle = Loose(1), []
    undeclared.step = 2
    circle.append(circle)
    for value, message in [
        (Loose(Record(print)), r"state\.value\._private: expected plain data"),
        (np.ma.masked_equal([1, 2], 1), "got a MaskedArray"),
        ({"a": [0, np.array([None])]}, r"state\['a'\]\[1\]: .* got a ndarray of object"),
        (np.random.default_rng(0), "Draw from self.rng"),
        (undeclared, r"state\.step: expected a field of Loose"),
        (circle, "holds itself"),
    ]:
        with pytest.raises(TypeError, match=message):
            encode(value)


@pytest.mark.parametrize(
    "node",
    [
        {"record": [__name__, "Loose", {"renamed": 1}]},
        {"record": ["uqopt.gone", "State", {}]},
        {"record": ["this", "Zen", {}]},
        {"record": ["collections", "OrderedDict", {}]},
        {"record": ["uqopt.simulators", "Simulator", dict.fromkeys(attrs.fields_dict(Simulator))]},
        {"record": [__name__, "Tidy", {}]},
        [{"bytes": [0, 8]}, {"array": ["<f8", [1], "C", 0]}],
        {"array": ["O", [1], "C", 0]},
        {"array": ["<f8", [10**12], "C", 0]},
    ],
)
def test_only_known_records_and_numeric_arrays_are_built(node):
    with pytest.raises(UnusableState):
        decode(json.dumps(node), bytes(8))
    assert "this" not in sys.modules


def saved(module, name, **fields):
    return decode(json.dumps({"record": [module, name, fields]}), b"")


@pytest.mark.parametrize("cls", [GrownAttrs, GrownDataclass, GrownTuple])
def test_a_class_may_gain_fields_with_defaults(cls):
    assert saved(__name__, cls.__name__, value=7) == cls(value=7)


def test_a_class_may_lose_or_reorder_fields_but_not_rename_one_or_gain_one_without_default():
    gone = {"record": ["uqopt.gone", "State", {}]}
    assert saved(__name__, "Pair", right=2, gone=gone, left=1) == Pair(1, 2)
    for name, fields in [("GrownTuple", {"value": 7, "number": 5}), ("Pair", {"left": 1})]:
        with pytest.raises(UnusableState, match="its fields have changed"):
            saved(__name__, name, **fields)


def test_a_class_may_move_but_ours_and_the_users_are_not_confused():
    assert saved("earlier_script", "Loose", value=1) == Loose(1)
    assert saved("uqopt.earlier.module", "Stall", generations=3) == Stall(3)
    with pytest.raises(UnusableState):
        saved("uqopt.earlier.module", "Loose", value=1)


def test_our_classes_are_stored_by_tag_alone():
    assert json.loads(encode(Stall(3))[0]) == {
        "record": ["uqopt", "stop.stall", {"generations": 3}]
    }


@pytest.mark.parametrize("tag", TAGS)
def test_a_tag_names_a_class_where_it_is_defined(tag):
    module, name = f"uqopt.{TAGS[tag]}".split(":")
    kind = getattr(importlib.import_module(module), name)
    assert (kind.__module__, kind.__qualname__) == (module, name)


def test_no_tag_of_a_release_is_forgotten_or_used_again():
    assert set(TAG_OF_CLASS.values()) <= TAGS.keys() | RETIRED
    assert not RETIRED & TAGS.keys()


def test_a_mangled_state_is_decoded_or_called_unusable():
    tree, data = encode(VALUES)
    rng, refused = np.random.default_rng(0), 0
    strays = [None, -1, 10**30, 1.5, "", "x", "V8", [], [[]], [-1, -1], {}, {"set": [[]]}]

    def mangle(node):
        if not (isinstance(node, list | dict) and node) or rng.random() < 0.1:
            return strays[rng.integers(len(strays))]
        keys = list(node) if isinstance(node, dict) else range(len(node))
        key = keys[rng.integers(len(keys))]
        node[key] = mangle(node[key])
        return node

    for _ in range(1500):
        try:
            decode(json.dumps(mangle(json.loads(tree))), data)
        except UnusableState:
            refused += 1
    assert refused > 300
