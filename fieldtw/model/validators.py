"""Checks on single settings, the same for a run file and for Python."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, blame, suggest
from ..expressions.latex import refuse_latex
from ..expressions.tokens import about_comma, check_scripts, is_name, normalise
from ..operators.scope import RESERVED

Check = Callable[[Any, str], Any]  # takes a value and its key, and returns the value in its plain form


def check_settings(owner: object, prefix: str, **checks: Check) -> None:
    """Replace each setting by its checked form. One whose default is None may stay so."""
    for setting, check in checks.items():
        value = getattr(owner, setting)
        if value is not None or getattr(type(owner), setting, False) is not None:
            object.__setattr__(owner, setting, check(value, prefix + setting))


def instance(*kinds: type) -> Check:
    def check(value: Any, key: str) -> Any:
        if not isinstance(value, kinds):
            wanted = " or ".join(f"fieldtw.{kind.__name__}" for kind in kinds)
            raise InputError(f"expected {wanted}, not {value!r:.60}.", key)
        return value

    return check


def each(check: Check) -> Check:
    return lambda values, key: tuple(check(value, key) for value in listed(values, key))


def one_of(*options: str) -> Check:
    return partial(choice, options=options)


def real(value: Any, key: str) -> float:
    """A finite number, which may come in quotes."""
    if isinstance(value, str):
        with blame(key):
            check_scripts(value)
        if "," in value:
            raise InputError(f"{value!r:.60} seems to hold {about_comma(value)}", key)
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise InputError(f"expected a number, not {value!r:.60}.", key)
    try:
        result = float(normalise(value) if isinstance(value, str) else value)
    except ValueError:
        raise InputError(f"expected a number, not {value!r:.60}.", key) from None
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError("the number is not finite, or overflows. The largest is about 1e308.", key)
    return result


def positive(value: Any, key: str) -> float:
    if (result := real(value, key)) <= 0:
        raise InputError(f"it must be above zero, not {result:g}.", key)
    return result


def count(value: Any, key: str, least: int = 1, most: int = 10**15) -> int:
    """A whole number, which may be written as 1e4."""
    result: float = real(value, key)
    if isinstance(value, Integral) or (isinstance(value, str) and value.strip().replace("_", "").isdecimal()):
        result = int(value)  # exact, however large
    if abs(result - round(result)) > max(1e-9, min(1e-14 * result, 0.01)) or not least <= round(result) <= most:
        raise InputError(f"it must be a whole number from {least} to {most:.3g}, not {result:.10g}.", key)
    return round(result)


def flag(value: Any, key: str) -> bool:
    if isinstance(value, str):
        value = {"true": True, "false": False}.get(value.strip().lower(), value)
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"expected true or false, not {value!r:.60}.", key)
    return bool(value)


def text(value: Any, key: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, not {value!r:.60}.", key)
    return value


def choice(value: Any, key: str, options: Sequence[str]) -> str:
    for option in options:
        if isinstance(value, str) and normalise(value).strip().lower() == option.lower():
            return option
    raise InputError(f"{value!r:.60} is not allowed. {suggest(value, options)}", key)


def listed(value: Any, key: str) -> tuple[Any, ...]:
    """A list, for which a single entry may stand."""
    if isinstance(value, Mapping):
        raise InputError("expected a list in square brackets, not a table.", key)
    if isinstance(value, set | frozenset):
        raise InputError("a set has no order. Give a list.", key)
    most = max(limits.SCAN_POINTS, limits.STAGES)
    try:
        entries = (value,) if isinstance(value, str | bytes) else tuple(islice(value, most + 1))
    except TypeError:
        return (value,)
    if len(entries) > most:
        raise InputError(f"it has more than {most} entries. Use fewer.", key)
    return entries


def name(value: Any, key: str) -> str:
    """A name that expressions can use."""
    with blame(key):
        refuse_latex(text(value, key))
    result = normalise(value).strip()
    if not is_name(result):
        raise InputError(f"{value!r:.60} is not a name. Use letters, digits and '_', a letter first.", key)
    if result in RESERVED:
        raise InputError(f"'{result}' is a reserved name. Choose another, such as '{result}0'.", key)
    return result


def distinct(values: Sequence[str], key: str) -> tuple[str, ...]:
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"'{value}' appears twice. Give each once.", key)
        seen.add(value)
    return tuple(values)


def names(value: Any, key: str) -> tuple[str, ...]:
    return distinct([name(entry, key) for entry in listed(value, key)], key)


def table(value: Any, key: str) -> dict[str, Any]:
    """A table whose keys are names."""
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table of names and values, not {value!r:.60}.", key)
    found = distinct([name(entry, f"{key}.{entry}") for entry in value], key)
    return dict(zip(found, value.values(), strict=True))
