"""Search spaces, from our YAML files and from RecBole's `hyper.test` files."""

import itertools
import math
import random
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from recbole_hetrofair.config.values import parse_text
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike

_MOST_STEPS = 10_000
_DRAWS_BEFORE_GIVING_UP = 10_000
_HYPER_LINE = re.compile(r"(\w+)\s+(\w+)\s+(.+)")
_YAML_LINE = re.compile(r"""\s*["']?\w+["']?\s*:""")


@dataclass(frozen=True)
class Choice:
    values: list[Any]

    def draw(self, generator: random.Random) -> Any:
        return generator.choice(self.values)


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    log: bool = False

    @property
    def values(self) -> list[float]:
        """For checking: the ends, and a value between that is no whole number."""
        return [self.low, self.high, self.low + (self.high - self.low) / math.pi]

    def draw(self, generator: random.Random) -> float:
        if self.log:
            return math.exp(generator.uniform(math.log(self.low), math.log(self.high)))
        return generator.uniform(self.low, self.high)


Space = dict[str, Choice | Range]


def _check_bounds(low: Any, high: Any, step: Any = 1) -> None:
    if not all(type(number) in (int, float) and math.isfinite(number) for number in (low, high, step)):
        raise ValueError("its bounds must be numbers")
    if low >= high or step <= 0:
        raise ValueError("it needs low < high and a positive step")


def _steps(first: float, count: int, step: float) -> Choice:
    if count > _MOST_STEPS:
        raise ValueError(f"it has more than {_MOST_STEPS} steps; leave the step out")
    return Choice([round(first + number * step, 12) for number in range(count)])


def _choice(values: Any) -> Choice:
    if not isinstance(values, list | tuple) or not values:
        raise ValueError("it needs a list of plain values, such as [0.1, 0.5]")
    return Choice([value for place, value in enumerate(values) if value not in values[:place]])


def _yaml_dimension(entry: Any) -> Choice | Range:
    if not isinstance(entry, Mapping):
        return _choice(entry)
    if set(entry) not in ({"low", "high"}, {"low", "high", "step"}, {"low", "high", "log"}):
        raise ValueError("a range has low, high, and either step or log")
    low, high, step = entry["low"], entry["high"], entry.get("step", 1)
    _check_bounds(low, high, step)
    if "step" in entry:
        return _steps(low, int((high - low) / step + 1e-9) + 1, step)
    if entry.get("log") and low <= 0:
        raise ValueError("a log range needs low > 0")
    return Range(float(low), float(high), bool(entry.get("log")))


def _hyper_dimension(kind: str, text: str) -> Choice | Range:
    """With hyperopt's meanings: `loguniform` bounds are powers of e, and `quniform` gives multiples of q."""
    if kind == "choice":
        # Not as YAML: that would take the pieces of an expression for text.
        values = parse_text(f"({text})")
        return _choice(values)
    sizes = {"uniform": 2, "loguniform": 2, "quniform": 3}
    if kind not in sizes:
        raise ValueError(f"{kind!r} is not one of choice, {', '.join(sizes)}")
    numbers = [parse_text(part) for part in re.split(r"[\s,]+", text.strip("[]() "))]
    if len(numbers) != sizes[kind]:
        raise ValueError(f"{kind} takes {sizes[kind]} numbers")
    _check_bounds(*numbers)
    if kind == "quniform":
        first, last = (round(bound / numbers[2]) for bound in numbers[:2])
        return _steps(first * numbers[2], last - first + 1, numbers[2])
    if kind == "loguniform":
        if max(map(abs, numbers)) > 700:
            raise ValueError("loguniform bounds are exponents, such as -8, 0")
        return Range(math.exp(numbers[0]), math.exp(numbers[1]), log=True)
    return Range(float(numbers[0]), float(numbers[1]))


def parse_space(entries: Mapping[str, Any], origin: str) -> Space:
    space: Space = {}
    for key, entry in entries.items():
        try:
            space[key] = _yaml_dimension(entry)
        except ValueError as error:
            raise HetroFairError(f"{origin}: {key} is refused: {error}.") from None
    return space


def read_space(path: PathLike) -> Space:
    if Path(path).suffix.lower() in (".yaml", ".yml", ".json"):
        return parse_space(properties.read_yaml(path), str(path))
    try:
        content = Path(path).read_text(encoding="utf-8-sig")
    except OSError as error:
        raise HetroFairError(f"Cannot read {path}: {error.strerror}. Give the path of a file.") from error
    except UnicodeError as error:
        raise HetroFairError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error
    numbered = enumerate(content.splitlines(), 1)
    lines = [(number, text) for number, line in numbered if (text := line.split("#")[0].strip())]
    if lines and _YAML_LINE.match(lines[0][1]):
        return parse_space(properties.read_yaml(path), str(path))
    space: Space = {}
    for number, text in lines:
        match = _HYPER_LINE.fullmatch(text)
        try:
            if match is None or match[1] in space:
                raise ValueError("expected `name kind values`, once for each name")
            space[match[1]] = _hyper_dimension(match[2], match[3])
        except ValueError as error:
            raise HetroFairError(f"{path}, line {number}: {text[:60]!r} is refused: {error}.") from None
    return space


def grid_points(space: Space) -> Iterator[dict[str, Any]]:
    for key, dimension in space.items():
        if isinstance(dimension, Range):
            raise HetroFairError(f"A grid cannot cover the range of {key}. Give it a step, or use --searcher=random.")
    combinations = itertools.product(*(dimension.values for dimension in space.values()))
    return (dict(zip(space, values, strict=True)) for values in combinations)


def random_points(space: Space, seed: int) -> Iterator[dict[str, Any]]:
    """Without repeats, so a small space runs out."""
    generator, seen, misses = random.Random(seed), set(), 0
    while misses < _DRAWS_BEFORE_GIVING_UP:
        point = {key: dimension.draw(generator) for key, dimension in space.items()}
        misses = misses + 1 if repr(point) in seen else 0
        if not misses:
            seen.add(repr(point))
            yield point
