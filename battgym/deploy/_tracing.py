"""Python equations as C. They are run on arrays of symbols, which record each operation, so none is written twice.

CasADi's generator would do for scalars, but it calls the double-precision library, and cannot follow NumPy's arrays.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from battgym.deploy.c_text import identifier, number
from battgym.errors import InputError

_OPERATORS = {"multiply": "*", "divide": "/", "add": "+", "subtract": "-", "less": "<", "less_equal": "<="}
_OPERATORS |= {"equal": "==", "greater": ">", "greater_equal": ">=", "bitwise_and": "&&", "bitwise_or": "||"}
_CALLS = {"minimum": "fminf", "fmin": "fminf", "maximum": "fmaxf", "fmax": "fmaxf", "absolute": "fabsf"}
_CALLS |= {"sqrt": "sqrtf", "exp": "expf", "tanh": "tanhf"}
_RANKS = {"*": 3, "/": 3, "+": 2, "-": 2}  # how tightly each binds. All others get parentheses
_WIDEST = 70  # a longer part gets a line of its own


class _Node:
    """A C expression without `parts`, and else an operator, a function or "?" on them."""

    def __init__(self, text: str, parts: tuple[Any, ...]) -> None:
        self.text, self.parts = text, parts

    def __bool__(self) -> bool:
        raise InputError("an `if`, min or max on a reading cannot be written as C: use np.where, np.fmin or np.fmax")


@lru_cache(maxsize=2**16)  # so that equal expressions are one node
def _node(text: str, *parts: Any) -> _Node:
    return _Node(text, parts)


def _applied(ufunc: np.ufunc, *parts: Any) -> Any:
    name, is_known = ufunc.__name__, [not isinstance(each, _Node) for each in parts]
    if all(is_known):
        return ufunc(*parts).item()
    if name == "square" or (name == "power" and is_known[1] and parts[1] == 2):
        return _node("*", parts[0], parts[0])
    if name == "clip":
        return _applied(np.minimum, _applied(np.maximum, *parts[:2]), parts[2])
    if name == "negative":
        return _node("-", 0.0, parts[0])
    if name not in _OPERATORS | _CALLS:
        raise InputError(f"NumPy's {name} cannot be written as C; these can: {', '.join(_OPERATORS | _CALLS)}")
    neutral = {"add": (0, 0), "subtract": (None, 0), "multiply": (1, 1), "divide": (None, 1)}.get(name, ())
    for k, value in enumerate(neutral):
        if is_known[k] and parts[k] == value:
            return parts[1 - k]
        if is_known[k] and parts[k] == 0 and name == "multiply":
            return 0.0
    return _node((_OPERATORS | _CALLS)[name], *parts)


def _chosen(condition: Any, if_so: Any, otherwise: Any) -> Any:
    return (
        _node("?", condition, if_so, otherwise) if isinstance(condition, _Node) else (otherwise, if_so)[bool(condition)]
    )


def _each(function: Callable[..., Any], *arrays: Any) -> "Symbols":
    return as_symbols(np.frompyfunc(function, len(arrays), 1)(*(np.asarray(each, object) for each in arrays)))


class Symbols(np.ndarray):
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **_: Any) -> Any:
        if method != "__call__":
            return NotImplemented
        result = _each(lambda *parts: _applied(ufunc, *parts), *inputs)
        if out is None:
            return result
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function is np.where:
            return _each(_chosen, *arguments)
        if function is np.sum or (function is np.einsum and arguments[0] == "...k,...k"):
            terms = arguments[0] if function is np.sum else arguments[1] * arguments[2]
            return reduce(np.add, np.ravel(terms)[:, None])  # there is one episode
        return super().__array_function__(function, types, arguments, keywords)


def as_symbols(values: Any) -> Symbols:
    return np.array(values, object, ndmin=1).view(Symbols)


def symbol(text: str) -> Symbols:
    """A C expression, as the value of a single episode."""
    return as_symbols(_node(text))


def _elements(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return [one for each in value for one in _elements(each)]
    return np.asarray(value, object).ravel().tolist()


def _places(owner: Any, path: str = "") -> Iterator[tuple[str, Any, str]]:
    """Each attribute that an object could remember something in: its path, its owner and its name."""
    for name, value in vars(owner).items():
        if name not in ("task", "gains") and hasattr(value, "__dict__") and not isinstance(value, np.ndarray):
            yield from _places(value, "" if name == "memory" else f"{path}{name}_")
        elif name not in ("task", "gains"):
            yield identifier(path + name).lower(), owner, name


def traced(start: Any, step: Callable[[Any, bool], Mapping[str, Any]], prefix: str) -> tuple[dict[str, int], list[str]]:
    """The fields that an object needs in the state, and the C of its step.

    `step` takes a copy of `start` and whether the step is the first. It returns values by the C that they are assigned
    to. Whatever it changes in the object is its memory.
    """
    first = deepcopy(start, {id(task := getattr(start, "task", None)): task})
    outputs = step(first, True)

    def values(owner: Any) -> dict[str, list[Any]]:
        return {path: _elements(getattr(each, name)) for path, each, name in _places(owner)}

    # The nodes must be shared, since they are known by their identity.
    shared = {id(each): each for elements in values(first).values() for each in elements} | {id(task): task}
    before, fields, known = values(first), dict[str, list[str]](), -1
    while len(fields) > known:  # a value may first change only once another has
        later, known = deepcopy(first, dict(shared)), len(fields)
        for path, owner, name in (each for each in list(_places(later)) if each[0] in fields):
            old, new = getattr(owner, name), as_symbols([_node(text) for text in fields[path]])
            setattr(
                owner, name, list(new[:, None]) if isinstance(old, list | tuple) else new.reshape(np.shape(old) or 1)
            )
        later_outputs = step(later, False)
        for path, after in values(later).items():
            if any(isinstance(each, _Node) for each in after) or after != before.get(path):
                if None in before.get(path, [None]):
                    raise InputError(f"it remembers {path}, which the first step must therefore set to a number")
                fields[path] = [f"state->{prefix}{path}" + f"[{k}]" * (len(after) > 1) for k in range(len(after))]

    def assigned(outputs: Mapping[str, Any], memory: dict[str, list[Any]]) -> list[str]:
        kept = {text: value for path, texts in fields.items() for text, value in zip(texts, memory[path], strict=True)}
        return [f"    {line}" for line in _statements({name: _elements(e)[0] for name, e in outputs.items()}, kept)]

    flag = f"{prefix}has_begun"
    lines = [f"if (state->{flag} == 0.0f) {{", *assigned(outputs, before), f"    state->{flag} = 1.0f;", "} else {"]
    lines += [*assigned(later_outputs, values(later)), "}"]
    if not fields:
        return {}, ["(void)state;", *(line[4:] for line in assigned(outputs, before))]
    return {flag: 0} | {prefix + path: len(texts) * (len(texts) > 1) for path, texts in fields.items()}, lines


def _statements(outputs: Mapping[str, Any], kept: Mapping[str, Any]) -> list[str]:
    """The memory is written last, since all else reads its old values."""
    kept = {text: value for text, value in kept.items() if value is not _node(text)}
    uses, names, lines = Counter[_Node](), dict[_Node, str](), list[str]()
    roles = {value: identifier(text.removeprefix("state->")).lower().strip("_") for text, value in kept.items()}

    def count(value: Any) -> None:
        if isinstance(value, _Node):
            uses[value] += 1
            for part in value.parts if uses[value] == 1 else ():
                count(part)

    def written(value: Any, least_rank: int = 0) -> str:
        if not isinstance(value, _Node):
            text = "NAN" if np.isnan(value) else number(float(value))
            return f"({text})" if least_rank and text[0] == "-" else text
        if value in names or not (value.parts or value in roles):
            return names.get(value, value.text)
        rank = _RANKS.get(value.text, 0) if value.text == "?" or value.text in _OPERATORS.values() else 4
        if rank == 4:
            text = value.text + f"({', '.join(map(written, value.parts))})" * bool(value.parts)
        elif value.text == "?":
            text = "{} ? {} : {}".format(*(written(each, 1) for each in value.parts))
        else:
            text = f"{written(value.parts[0], rank or 1)} {value.text} {written(value.parts[1], rank + 1)}"
        if uses[value] == 1 and len(text) < _WIDEST and value not in roles:
            return f"({text})" if rank < least_rank else text
        names[value] = f"new_{roles[value]}" if value in roles else f"t{len(names)}"
        lines.append(f"const float {names[value]} = {text};")
        return names[value]

    for value in (*outputs.values(), *kept.values()):
        count(value)
    for target, value in outputs.items():
        lines.append(f"{target} = {written(value)};")
    last = [f"{target} = {written(value)};" for target, value in kept.items()]
    return lines + last
