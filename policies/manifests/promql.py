"""What a PromQL query measures.

Sums, means, rates, windows, offsets and constant factors are followed. A query with anything else
in it is not modelled.
"""

import math
import operator
import re
from typing import Any, NamedTuple

import promql_parser as promql

from policies.manifests.metric_names import (
    Meaning,
    meaning_of_counter,
    meaning_of_name,
    shortened,
)

# The parser is recursive, and a few thousand nested brackets would overflow its stack.
_MAX_OPERATORS = 300
_IRATE_SECONDS = 15  # irate spans the last two scrapes
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_KEEPS_VALUE = ("abs", "ceil", "floor", "round", "scalar", "vector", "label_replace", "label_join")
_POD_LABELS = {"pod", "pod_name", "kubernetes_pod_name", "instance"}


class _CannotFollow(Exception):
    """Raised with the reason why a query is not modelled."""


class _QueryPart(NamedTuple):
    """What part of a query gives. If it is not `merged`, each pod still has a series of its own."""

    meaning: Meaning
    merged: bool = False

    def changed(self, **fields: Any) -> "_QueryPart":
        return self._replace(meaning=self.meaning._replace(**fields))


def meaning_of_query(query: str) -> Meaning:
    """Return what a query measures. Its `metric` is None if it cannot be followed."""
    about = shortened(query)
    try:
        if len(re.findall(r"[-+*/^%(<>]|\b(?:or|and|unless)\b", query.lower())) > _MAX_OPERATORS:
            raise _CannotFollow("it is too long")
        return _follow(promql.parse(query)).meaning._replace(about=about, is_sampled=True)
    except ValueError as error:
        return Meaning(about, None, obstacle=f"it is not PromQL: {shortened(str(error))}")
    except _CannotFollow as reason:
        return Meaning(about, None, obstacle=str(reason))
    except RecursionError:
        return Meaning(about, None, obstacle="it is too long")


def _follow(node: Any) -> _QueryPart:
    if isinstance(node, promql.ParenExpr):
        return _follow(node.expr)
    if isinstance(node, promql.VectorSelector):
        return _selector(node, is_counter=False)
    if isinstance(node, promql.AggregateExpr):
        return _aggregate(node)
    if isinstance(node, promql.Call):
        return _call(node.func.name, node.args)
    if isinstance(node, promql.BinaryExpr):
        return _binary(node)
    raise _CannotFollow(f"{shortened(str(node))} is not a measure of the traffic")


def _selector(node: Any, is_counter: bool) -> _QueryPart:
    labels = node.matchers.matchers
    name = node.name or next((each.value for each in labels if each.name == "__name__"), "")
    if not is_counter and name.endswith("_total") and not re.search("queue|pending|active", name):
        raise _CannotFollow(f"{name} is a counter, which only grows")
    meaning = meaning_of_counter(name) if is_counter else meaning_of_name(name)
    if not name or not (meaning.metric or meaning.unit):
        raise _CannotFollow(f"{name or node} does not count requests or jobs")
    for label in labels:
        is_outcome = re.search("status|code|outcome|result", label.name)
        selects = label.op in (promql.MatchOp.Equal, promql.MatchOp.Re)
        failures = re.match(r"[(\[^]*([45]|err|fail)" if selects else r"[(\[^]*2", label.value)
        if is_outcome and failures:
            raise _CannotFollow("it counts only the requests that fail")
    return _QueryPart(meaning._replace(delay=_offset(node)))


def _offset(node: Any) -> float:
    seconds = node.offset.total_seconds() if node.offset else 0
    if node.at or seconds < 0 or seconds > 3600:
        raise _CannotFollow("it reads the traffic of another time")
    return seconds


def _aggregate(node: Any) -> _QueryPart:
    name, inner = str(node.op), _follow(node.expr)
    if name not in ("sum", "avg", "max", "min"):
        raise _CannotFollow(f"{name} is not followed")
    grouping = node.modifier
    keeps_pods = grouping and bool(_POD_LABELS & {*grouping.labels}) == (
        grouping.type == promql.AggModifierType.By
    )
    if inner.merged or keeps_pods:
        return inner
    # Pods share the load evenly, so the largest and the smallest equal the mean.
    is_mean = name != "sum" and not inner.meaning.is_shared
    return inner.changed(is_mean=is_mean or inner.meaning.is_mean)._replace(merged=True)


def _call(name: str, arguments: list[Any]) -> _QueryPart:
    if name == "round" and len(arguments) > 1 and not (_constant(arguments[1]) or 2) <= 1:
        raise _CannotFollow("rounding to steps above 1 is not followed")
    if name in _KEEPS_VALUE or (name == "clamp_min" and _constant(arguments[1]) == 0):
        return _follow(arguments[0])
    is_rate = name in ("rate", "irate", "increase")
    if not is_rate and name not in ("avg_over_time", "last_over_time"):
        raise _CannotFollow(f"{name} is not followed")
    source = arguments[0]
    if isinstance(source, promql.MatrixSelector):
        inner = _selector(source.vector_selector, is_counter=is_rate)
    elif isinstance(source, promql.SubqueryExpr) and not is_rate:
        inner = _follow(source.expr)
        inner = inner.changed(delay=inner.meaning.delay + _offset(source))
    else:
        raise _CannotFollow(f"{name} of a subquery is not followed")
    if name == "last_over_time":
        return inner
    if inner.meaning.window:
        raise _CannotFollow("a mean of means over time is not followed")
    seconds = source.range.total_seconds() if source.range else 0
    return inner.changed(
        window=min(seconds, _IRATE_SECONDS) if name == "irate" else seconds,
        factor=inner.meaning.factor * (seconds if name == "increase" else 1),
    )


def _binary(node: Any) -> _QueryPart:
    sign, left, right = str(node.op), _constant(node.lhs), _constant(node.rhs)
    is_filter = sign in (">", ">=") and not (node.modifier and node.modifier.return_bool)
    if right == 0 and (sign in ("or", "+") or is_filter):
        return _follow(node.lhs)
    if sign == "*" and left is not None:
        return _scaled(_follow(node.rhs), left)
    if sign in ("*", "/") and right:
        return _scaled(_follow(node.lhs), right if sign == "*" else 1 / right)
    if sign == "/" and _counts_pods(node.rhs):
        total = _follow(node.lhs)
        if total.merged and not total.meaning.is_mean:
            return total.changed(is_mean=True)
    if sign == "+" and left is None and right is None:
        return _sum(_follow(node.lhs), _follow(node.rhs))
    raise _CannotFollow(f"this use of {sign} is not followed")


def _scaled(series: _QueryPart, factor: float) -> _QueryPart:
    if not 1e-12 < (factor := series.meaning.factor * factor) < 1e12:
        raise _CannotFollow(f"a factor of {factor:g} is not followed")
    return series.changed(factor=factor)


def _sum(first: _QueryPart, second: _QueryPart) -> _QueryPart:
    """Return waiting plus running jobs as all unfinished jobs, and two parts of a kind as one."""
    a, b = first.meaning, second.meaning
    if any(getattr(a, key) != getattr(b, key) for key in ("factor", "is_mean", "window", "unit")):
        raise _CannotFollow("it adds metrics of different scales")
    if {a.metric, b.metric} == {"queue", "running"}:
        return first.changed(metric="backlog", is_guess=a.is_guess or b.is_guess)
    if a.metric != b.metric:
        raise _CannotFollow("it adds metrics of different kinds")
    return first.changed(is_guess=True)


def _counts_pods(node: Any) -> bool:
    """Return True for the usual ways to ask how many pods there are."""
    start = r"(\(|scalar|sum|max|clamp_min)*"
    pods = r"count\b|up\b|kube_(deployment|statefulset)_\w*replicas|kube_pod_status_ready"
    text = re.sub(r"\{[^{}]*\}", "", str(node))
    return bool(re.match(f"{start}({pods})", text)) and not re.search(r" [-+*/] ", text)


def _constant(node: Any) -> float | None:
    """Return the value of an expression that holds only numbers, or None."""
    if isinstance(node, promql.NumberLiteral):
        return node.val
    if isinstance(node, promql.ParenExpr):
        return _constant(node.expr)
    if isinstance(node, promql.Call) and node.func.name == "vector":
        return _constant(node.args[0])
    if isinstance(node, promql.BinaryExpr) and str(node.op) in _ARITHMETIC:
        left, right = _constant(node.lhs), _constant(node.rhs)
        if left is not None and right is not None:
            is_undefined = str(node.op) == "/" and not right
            return math.nan if is_undefined else _ARITHMETIC[str(node.op)](left, right)
    return None
