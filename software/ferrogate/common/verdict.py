"""Gauges and rules, which collect measurements in constant memory, and the verdicts on them."""

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Limits = tuple[float, float]
"""The least and the most allowed; either may be infinite."""


class Verdict(enum.StrEnum):
    PASS = "pass"
    FAIL = "fail"
    NOT_MEASURABLE = "not-measurable"


class Gauge:
    """A quantity that must keep within limits. It remembers its extremes and where they were."""

    def __init__(self, what: str, limits: Limits, unit: str = "", digits: int = 0) -> None:
        self.what, self.unit = what, unit
        self.low, self.high = limits
        self.least, self.most = math.inf, -math.inf
        self.seen = self.outside = 0
        self._digits = digits
        self._least_at = self._most_at = ""

    def observe(self, values: ArrayLike, where: str | Callable[[int], str]) -> None:
        """Record values. `where` names their location, or gives each one's location by index."""
        array = np.atleast_1d(values)
        if not len(array):
            return
        locate = (lambda _: where) if isinstance(where, str) else where
        least, most = int(array.argmin()), int(array.argmax())
        if array[least] < self.least:
            self.least, self._least_at = float(array[least]), locate(least)
        if array[most] > self.most:
            self.most, self._most_at = float(array[most]), locate(most)
        self.seen += len(array)
        if array[least] < self.low or array[most] > self.high:
            self._count_outside(array)

    def _count_outside(self, values: NDArray[Any]) -> None:
        self.outside += int(np.count_nonzero((values < self.low) | (values > self.high)))

    @property
    def faults(self) -> int:
        return self.outside

    @property
    def margin(self) -> float:
        """How far the worst value is inside the limits; negative if it is outside."""
        return min(self.least - self.low, self.high - self.most)

    @property
    def where(self) -> str:
        return self._least_at if self.margin == self.least - self.low else self._most_at

    @property
    def measured(self) -> str:
        extremes = dict.fromkeys(f"{x:.{self._digits}f}" for x in (self.least, self.most))
        outside = (
            f" ({self.outside} of {self.seen} outside)" if self.outside and self.seen > 1 else ""
        )
        return f"{self.what} {' to '.join(extremes)} {self.unit}".rstrip() + outside

    @property
    def limit(self) -> str:
        span = f"{self.low:g} to {self.high:g}"
        if math.isinf(self.low) or math.isinf(self.high):
            span = f"at most {self.high:g}" if math.isinf(self.low) else f"at least {self.low:g}"
        return f"{self.what} {span} {self.unit}".rstrip()


class JitterGauge(Gauge):
    """A gauge for single flux spacings, which allows for the jitter of the reading drive.

    Among millions of spacings, jitter pushes a few just outside the limits. They do not count as
    faults if they are rare, and are outside by no more than twice the jitter around them.
    """

    _RARE = 1e-3
    _beyond_jitter = False

    def _count_outside(self, values: NDArray[Any]) -> None:
        super()._count_outside(values)
        jitter = 1.48 * np.median(np.abs(values - np.median(values)))  # a standard deviation
        excess = max(self.low - values.min(), values.max() - self.high)
        self._beyond_jitter |= bool(excess > 2 * jitter)

    @property
    def faults(self) -> int:
        return self.outside if self._beyond_jitter or self.outside > self._RARE * self.seen else 0

    @property
    def measured(self) -> str:
        excused = self.outside and not self.faults
        return super().measured + (", as the jitter of reading explains" if excused else "")


class Rule:
    """A condition that every item of some kind must meet. It remembers the first fault."""

    def __init__(self, limit: str, things: str) -> None:
        self.limit = limit
        self.seen = self.faults = 0
        self.where = ""
        self._things, self._first = things, ""

    def observe(self, fault: str | None, where: str) -> None:
        self.seen += 1
        if fault:
            self.faults += 1
            self._first, self.where = self._first or fault, self.where or where

    @property
    def measured(self) -> str:
        if not self.faults:
            return f"holds for {self.seen} of {self.seen} {self._things}"
        return f"{self._first} (faults in {self.faults} of {self.seen} {self._things})"


Measure = Gauge | Rule


@dataclass(frozen=True)
class Clause:
    number: str
    title: str
    verdict: Verdict
    measured: str
    limit: str
    where: str | None  # the first fault, or else what came nearest to a limit
    gauges: tuple[Gauge, ...] = ()  # those that measured something


@dataclass(frozen=True)
class Judgement:
    standard: str
    clauses: list[Clause]
    damaged: bool = False  # the medium has lost data, or its file is cut short

    def __post_init__(self) -> None:
        self.clauses.sort(key=_position)

    @property
    def failed(self) -> list[str]:
        return [clause.number for clause in self.clauses if clause.verdict is Verdict.FAIL]

    @property
    def summary(self) -> str:
        """As in "ISO 5652: 12 pass, 1 fail, 4 not-measurable"."""
        verdicts = [clause.verdict for clause in self.clauses]
        return f"{self.standard}: " + ", ".join(f"{verdicts.count(v)} {v}" for v in Verdict)


def _position(clause: Clause) -> list[float]:
    """Clauses that have a name instead of a number come last, in the order given."""
    return [int(part) if part.isdigit() else math.inf for part in clause.number.split(".")]


def conclude(
    number: str,
    title: str,
    measures: Sequence[Measure],
    *,
    lacking: str | None = None,
    unseen: str = "nothing was found to measure",
    remark: str | None = None,
) -> Clause:
    """Any fault fails the clause. It passes only if something was seen and nothing is `lacking`."""
    taken = [measure for measure in measures if measure.seen]
    failing = [measure for measure in taken if measure.faults]
    gauges = tuple(measure for measure in taken if isinstance(measure, Gauge))
    found = [measure.measured for measure in failing or taken] + [remark] * bool(remark and taken)
    if failing:
        verdict, where = Verdict.FAIL, failing[0].where
    elif lacking or not taken:
        verdict, where, found, gauges = Verdict.NOT_MEASURABLE, None, [lacking or unseen], ()
    else:
        verdict, where = Verdict.PASS, min(gauges, key=_share_left).where if gauges else None
    limit = "; ".join(measure.limit for measure in failing or measures)
    return Clause(number, title, verdict, "; ".join(filter(None, found)), limit, where, gauges)


def _share_left(gauge: Gauge) -> float:
    return gauge.margin / max(abs(gauge.least), abs(gauge.most), 1e-9)


def physical(number: str, title: str, limit: str, needs: str) -> Clause:
    """A clause on a physical property, which cannot be measured from a recording."""
    return Clause(number, title, Verdict.NOT_MEASURABLE, f"it needs {needs}", limit, None)


def around(nominal: float, tolerance: float) -> Limits:
    return nominal - tolerance, nominal + tolerance


def at_most(high: float) -> Limits:
    return -math.inf, high


def at_least(low: float) -> Limits:
    return low, math.inf
