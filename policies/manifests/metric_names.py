"""What a custom metric measures, as far as its name tells."""

import re
from typing import NamedTuple


class Meaning(NamedTuple):
    """What the number that an autoscaler reads stands for.

    It is `factor` times the built-in `metric`, and with `is_mean` divided by the ready pods. If
    `metric` is None it is not modelled, and `obstacle` may say why. `about` names it in messages.
    """

    about: str
    metric: str | None
    factor: float = 1.0
    is_mean: bool = False
    window: float = 0
    delay: float = 0
    is_guess: bool = False
    obstacle: str = ""
    unit: str = ""  # what a rate counts, if that is not jobs, such as "tokens"
    is_shared: bool = False  # whether one series covers all the pods, as a broker's does
    is_sampled: bool = False  # whether a monitoring system delivers it, with an unknown lag

    @property
    def with_reason(self) -> str:
        """Its name for a message, followed by why it is not modelled, if that is known."""
        reason = f"it counts {self.unit}, not jobs" if self.unit else self.obstacle
        return f"{self.about}: {reason}" if reason else self.about


_NOT_TRAFFIC = (
    r" (latency|duration|delay|age|oldest|quantile|p\d\d|time|memory|bytes|cpu|gpu"
    r"|util\w*|usage|percent\w*|errors?|increase|per minute|rpm) (?!(seconds |ms )?count )"
)
_RATE = r" (i?rate|rps|qps|tps|per sec(ond)?|throughput) "
_ALSO_NOT_TRAFFIC = (
    r" ([45]xx|fail\w*|bucket|sum|perc|ratio|seconds|ms|cache|temp\w*|replicas|workers|threads"
    r"|consumers|connections?|sessions?|users|players) (?!(seconds |ms )?count )"
)
_REQUESTS = r" (requests?|reqs?|rq|hits|queries|calls|invocations) "

# Gauges whose meaning their exporters document.
_KNOWN = {
    r" (vllm num requests waiting|tgi queue size|sglang num queue reqs) ": "queue",
    r" (nv inference pending request count|rabbitmq queue messages ready) ": "queue",
    r" approximate number of messages visible ": "queue",
    r" (vllm num requests running|tgi batch current size|sglang num running reqs) ": "running",
    r" (rabbitmq queue messages unack\w*|approximate number of messages not visible) ": "running",
    r" (kafka consumergroup lag|num undelivered messages|rabbitmq queue messages) ": "backlog",
}
# For other names, the first pattern that matches decides. Most external metrics count jobs.
_GUESSES = {
    _RATE + r"| rate\d+[smh] ": "rate",
    r" (waiting|ready|visible) ": "queue",
    r" (in ?flight|in ?progress|active|ongoing|concurren\w+|current|outstanding) ": "backlog",
    r" (queued?|pending|backlog|lag|depth|length|size) ": "backlog",
    r" running ": "running",
    _REQUESTS: "rate",  # the Prometheus adapter and cloud monitoring turn counters into rates
    r"": "backlog",
}
_PERIODS = {
    " per minute ": 60,
    " per min ": 60,
    " rpm ": 60,
    " per hour ": 3600,
    " per day ": 86400,
}
_SHARED = (
    r" (rabbitmq|kafka|sqs|redis|celery|sidekiq|nats|pubsub|ingress|traefik|haproxy|kong"
    r"|loadbalancing|alb|elb|approximate) "
)


def meaning_of_name(name: str) -> Meaning:
    """Return what a gauge, or a metric that an adapter serves under this name, measures."""
    text = words(name)
    meaning = Meaning(shortened(name), None, is_shared=bool(re.search(_SHARED, text)))
    for pattern, metric in _KNOWN.items():
        if re.search(pattern, text):
            return meaning._replace(metric=metric)
    if " tokens " in text and re.search(_RATE + "| total ", text):
        return meaning._replace(unit="tokens")
    period = next((each for each in _PERIODS if each in text), "")
    rest = text.replace(period, " rate ") if period else text
    if re.search(f"{_NOT_TRAFFIC}|{_ALSO_NOT_TRAFFIC}| tokens ", rest):
        return meaning
    metric = next(kind for pattern, kind in _GUESSES.items() if re.search(pattern, rest))
    # The name of a recording rule ends in its window, as in job:requests:rate5m.
    window = re.search(r" rate(\d+)([smh]) ", rest)
    return meaning._replace(
        metric=metric,
        factor=_PERIODS.get(period, 1),
        is_mean=" per target " in text,
        window=int(window[1]) * {"s": 1, "m": 60, "h": 3600}[window[2]] if window else 0,
        is_guess=True,
    )


def meaning_of_counter(name: str) -> Meaning:
    """Return what the rate of a counter with this name measures."""
    text = words(name)
    meaning = Meaning(name, None, is_shared=bool(re.search(_SHARED, text)))
    if any(re.search(pattern, text) for pattern in _KNOWN) and not text.endswith(" total "):
        return meaning  # a gauge, whose growth is no rate of requests
    if text.endswith(" count ") and not re.search(" (errors?|fail\\w*) ", text):
        text = re.sub(" (tokens|bytes) ", " ", text)  # a histogram counts one for each request
    if unit := re.search(" (tokens|bytes) ", text):
        return meaning._replace(unit=unit[1])
    if re.search(f"{_NOT_TRAFFIC}|{_ALSO_NOT_TRAFFIC}", text):
        return meaning
    return meaning._replace(metric="rate", is_guess=not re.search(_REQUESTS, text))


def meaning_in_revision_2(text: str) -> Meaning:
    """Return the guess that runs of revision 2 made from the words of a name or a query."""
    metric = "rate" if re.search(_RATE, words(text)) else "backlog"
    is_traffic = not re.search(_NOT_TRAFFIC, words(text))
    return Meaning(shortened(text), metric if is_traffic else None, is_guess=True)


def shortened(text: str) -> str:
    """Return a name or a query on one line, cut to a length that suits a message."""
    line = " ".join(text.split())
    return line if len(line) <= 120 else f"{line[:117]}..."


def words(name: str) -> str:
    """Return the words of a name or query, without its label filters, each between spaces."""
    name = re.sub(r"\{[^{}]*\}|_over_time", " ", name)
    return f" {' '.join(re.findall(r'[A-Z]?[a-z0-9]+|[A-Z]+(?![a-z])', name)).lower()} "
