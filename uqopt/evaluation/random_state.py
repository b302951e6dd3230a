"""Finding the random generators of `fun`, of which each worker has its own copy."""

import collections
import contextlib
import functools
import hashlib
import itertools
import pickle
import random
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

# `fun` may hold a large model, and a generator is seldom buried deep in it.
_MOST_OBJECTS, _MOST_ITEMS = 2000, 100


class Draw(NamedTuple):
    """A generator, and a digest of its state. Two calls that start from one draw the same."""

    name: str
    state: bytes


def generator_states(fun: object) -> set[Draw]:
    """The state of the global generators, and of those that `fun` refers to."""
    states: dict[str, object] = {
        "numpy.random": np.random.get_state(),  # noqa: NPY002
        "random": random.getstate(),
    }
    queue, visited = collections.deque([("fun", fun)]), {id(fun): fun}
    while queue:
        name, value = queue.popleft()
        # An object may answer any question with an error, and this is only a diagnosis.
        with contextlib.suppress(Exception):
            if isinstance(value, np.random.Generator):
                states[name] = value.bit_generator.state
            elif isinstance(value, np.random.RandomState):
                states[name] = value.get_state(legacy=False)
            elif isinstance(value, random.Random):
                states[name] = value.getstate()
            else:
                for label, part in _parts(name, value):
                    if id(part) not in visited and len(visited) < _MOST_OBJECTS:
                        visited[id(part)] = part
                        queue.append((label, part))
    return {
        Draw(name, hashlib.sha256(pickle.dumps(state)).digest()) for name, state in states.items()
    }


def _parts(name: str, value: Any) -> Iterator[tuple[str, object]]:
    """What `value` refers to, by the names that its source code uses."""
    if isinstance(value, types.FunctionType):
        code = value.__code__
        names = _global_names(code)
        for key in filter(value.__globals__.__contains__, names):
            yield key, (found := value.__globals__[key])
            if isinstance(found, types.ModuleType):
                yield from ((f"{key}.{n}", vars(found)[n]) for n in names if n in vars(found))
        arguments = code.co_varnames[: code.co_argcount]
        yield from zip(reversed(arguments), reversed(value.__defaults__ or ()), strict=False)
        yield from (value.__kwdefaults__ or {}).items()
        for key, cell in zip(code.co_freevars, value.__closure__ or (), strict=True):
            yield key, cell.cell_contents
    elif isinstance(value, types.MethodType | types.BuiltinMethodType):
        yield name, value.__self__
        yield name, getattr(value, "__func__", None)
    elif isinstance(value, functools.partial):
        yield from [(name, value.func), (f"{name}.args", value.args), *value.keywords.items()]
    elif isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        yield from ((f"{name}[{k!r}]", item) for k, item in itertools.islice(items, _MOST_ITEMS))
    elif not isinstance(value, types.ModuleType | type):
        members = vars(type(value))
        yield name, members.get("__call__")
        yield from ((f"{name}.{k}", item) for k, item in getattr(value, "__dict__", {}).items())
        for key, member in members.items():
            if isinstance(member, types.MemberDescriptorType):
                yield f"{name}.{key}", getattr(value, key, None)


def _global_names(code: types.CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, types.CodeType)]
    return [*code.co_names, *(name for each in inner for name in _global_names(each))]
