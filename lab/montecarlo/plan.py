"""What a sweep measures: its points, each a set of settings and a method."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal

from pydantic import Field, ValidationError

from ...proto.errors import InputError
from ...proto.settings import Settings
from ...proto.settings.fields import Group, parse_hertz
from ...proto.settings.receiver import STAGES
from ..fixed_rung import STEERED_TAU, fullest_format

MAX_POINTS = 10_000
RUN_BURSTS = 10  # neighbours whose errors may hang together: see `tally.Ratio`
_RECEIVERS = ("solution", *STAGES)  # where "ours" stands for the default
_ONE_PATH_STAGES = {"baud-rate", "double-baud-rate", "trellis"}
_DELAYS = {"fixed_delays", "delay_a_symbols", "delay_b_symbols"}

Metric = Literal["per", "ser", "ber", "timing_mse", "a_delivery", "goodput_bps"]
Scenario = Literal["collision", "single-user", "two-slot", "three-slot", "four-slot"]


class Method(Group):
    """How a point is measured. Each field's description is its help text."""

    scenario: Scenario = Field(
        default="collision",
        description="the uplink alone, from both nodes or from A; or a whole exchange",
    )
    told: Literal["nothing", "gains", "truth"] = Field(
        default="nothing",
        description="what the receiver is given: gains are what the paper assumes known, "
        "and the truth adds the timing",
    )
    metric: Metric = Field(default="per", description="what is plotted, and whose errors count")
    errors: int = Field(default=100, ge=1, description="stop after this many bursts with errors")
    max_bursts: int = Field(default=10_000, ge=1, description="or after this many bursts")
    batch_bursts: int = Field(
        default=200,
        ge=2 * RUN_BURSTS,
        le=10_000,
        multiple_of=RUN_BURSTS,
        description="bursts in one task; a point runs whole batches",
    )


@dataclass(frozen=True)
class Point:
    settings: Settings
    method: Method
    # Stages given as objects, by kind. `settings` hold their names.
    stages: dict[str, Any] = field(default_factory=dict, compare=False)

    @property
    def values(self) -> dict[str, Any]:
        """The choices that decide which bursts are drawn and how they are received."""
        method = self.method.model_dump(include={"scenario", "told", "batch_bursts"})
        return self.settings.given() | method

    @property
    def key(self) -> str:
        """The same for equal values, whether they were typed or are defaults."""
        return json.dumps(self.settings.model_dump(mode="json") | self.values, sort_keys=True)

    def __getitem__(self, name: str) -> Any:
        """A setting or a field of the method, whether chosen or default."""
        value = getattr(self.method if name in Method.model_fields else self.settings, name)
        return "ours" if name in _RECEIVERS and value is None else value

    def has(self, name: str, value: Any) -> bool:
        """A stage is also known by its object, and by its class or that class's module:Name."""
        if name not in STAGES:
            return self[name] == value
        names = [self[name]]
        if (stage := self.stages.get(name)) is not None:
            names.append(_stage_name(stage if isinstance(stage, type) else type(stage)))
        return (value if isinstance(value, str) else _stage_name(value)) in names


def plan(values: Mapping[str, Any]) -> list[Point]:
    """Every combination of the values, once for each table of overrides in `curves`.

    >>> [point.settings.esn0_db for point in plan({"esn0_db": "0:1:0.5", "rolloff": 0.5})]
    [0.0, 0.5, 1.0]
    """
    shared = dict(values)
    curves = shared.pop("curves", [{}])
    if not (curves and isinstance(curves, list) and all(isinstance(c, dict) for c in curves)):
        raise InputError("curves is a list of tables of settings: write [[curves]] above each")
    points: dict[str, Point] = {}
    for curve in curves:
        axes = {name: _axis(name, value) for name, value in (shared | curve).items()}
        if len(points) + math.prod(map(len, axes.values())) > MAX_POINTS:
            raise InputError(f"a sweep has at most {MAX_POINTS:,} points")
        for combination in itertools.product(*axes.values()):
            point = _point(dict(zip(axes, combination, strict=True)))
            first = next(iter(points.values()), point)
            if point.method.metric != first.method.metric:
                raise InputError("a sweep has one metric; its CSV holds all the others too")
            if (same := points.setdefault(point.key, point)).stages != point.stages:
                raise InputError("two stages have one name: give their class a __repr__")
            if same.method != point.method:
                raise InputError("one point has two values of errors or max_bursts")
    return list(points.values())


def _point(values: dict[str, Any]) -> Point:
    if values.get("metric") == "timing_mse" and "max_bursts" in values:
        values.setdefault("errors", values["max_bursts"])  # as every burst has a timing error
    try:
        method = Method(**{name: values.pop(name) for name in Method.model_fields & values.keys()})
    except ValidationError as error:
        fault = error.errors()[-1]
        raise InputError(
            f"{fault['loc'][0]} = {fault['input']!r}: {fault['msg'].lower()}"
        ) from None
    stages = {kind: values[kind] for kind in STAGES if not isinstance(values.get(kind), str | None)}
    values |= {kind: _stage_name(stage) for kind, stage in stages.items()}
    values |= {name: None for name in _RECEIVERS if str(values.get(name)).lower() == "ours"}
    values = {name: value for name, value in values.items() if value is not None}
    settings = Settings().replace(**{"seed": 0} | values)
    if fullest_format(settings):
        _check_ladder(method, settings)
        if not _DELAYS & values.keys():
            settings = settings.replace(delay_a_symbols=STEERED_TAU, delay_b_symbols=0)
    _check_method(method, settings)
    return Point(settings, method, stages)


def _check_ladder(method: Method, settings: Settings) -> None:
    if method.scenario not in ("collision", "single-user") or settings.relaying != "pnc":
        raise InputError(
            "with --profile auto a sweep's scenario is collision or single-user, and nothing is "
            "relayed: apnc demo measures an exchange, with any --relaying"
        )
    if method.metric in ("ser", "ber", "goodput_bps"):
        raise InputError(
            f"with --profile auto a sweep scores whole bursts on one rung, so it has no "
            f"{method.metric}: use per, a_delivery or timing_mse, or apnc demo for goodput"
        )
    if method.told != "nothing":
        raise InputError("with --profile auto the receiver cannot be told: leave out told")
    if settings.solution or settings.estimator or settings.equaliser or ":" in settings.decoder:
        raise InputError(
            "only our own stages read --profile auto: leave out solution, estimator, equaliser "
            "and a decoder of your own"
        )


def _check_method(method: Method, settings: Settings) -> None:
    echoes = len(settings.taps) > 1
    if method.told == "gains" and not (settings.solution or settings.estimator):
        raise InputError("told = 'gains' is for the paper's receivers: give a solution")
    if method.told == "gains" and settings.estimator == "preamble":
        raise InputError("estimator preamble is the detector's, and told = 'gains' has no detector")
    one_path = settings.solution or _ONE_PATH_STAGES & {settings.estimator, settings.equaliser}
    if method.told != "nothing" and one_path and (echoes or settings.antennas > 1):
        raise InputError(
            "the paper's receivers and the trellis take one path and one antenna, so they "
            f"cannot be told the {method.told} of more: leave out told, or use our receiver"
        )
    if method.metric == "timing_mse" and echoes:
        raise InputError("with echoes there is no one misalignment, and so no timing_mse")
    if method.metric == "timing_mse" and method.scenario not in ("collision", "two-slot"):
        raise InputError(f"scenario {method.scenario} has no collision, and so no timing_mse")


def _stage_name(stage: Any) -> str:
    """module:Name, or with a `repr` of its own, as a dataclass has, module:Name(parameters)."""
    kind = stage if isinstance(stage, type) else type(stage)
    plain = kind is stage or kind.__repr__ is object.__repr__
    return f"{kind.__module__}:{kind.__qualname__ if plain else repr(stage)}"


def _axis(name: str, value: Any) -> list[Any]:
    """The values in a scalar, a sequence, or text such as "1,2,5" and "0:10:2"."""
    if isinstance(value, str):
        # A code's own name has a comma in it, and so may a stage's brackets.
        separator = r",(?=\s*(?:nr|alist|none):)" if name == "code" else r",(?![^(]*\))"
        parts = [part.strip() for part in re.split(separator, value)]
        if name in ("code", "multipath", *STAGES):
            return parts
        return [each for part in parts for each in (_range(name, part) if ":" in part else [part])]
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars
        value = value.tolist()
    if not isinstance(value, Iterable) or isinstance(value, Mapping):
        return [value]
    if not (values := list(itertools.islice(value, MAX_POINTS + 1))):
        raise InputError(f"{name} has no values")
    return values


def _range(name: str, text: str) -> list[float]:
    try:  # decimal, so that steps of 0.1 land on round numbers and on the end
        first, last, step = (Decimal(repr(parse_hertz(part))) for part in text.split(":"))
        steps = math.floor((last - first) / step)
    except (ValueError, ArithmeticError):
        steps = first = step = -1
    if not 0 <= steps < MAX_POINTS:
        raise InputError(
            f"{name} = {text!r}: a range is FIRST:LAST:STEP, with 1 to {MAX_POINTS:,} values"
        )
    return [float(first + step * index) for index in range(steps + 1)]
