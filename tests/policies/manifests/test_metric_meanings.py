"""What names and queries are taken to measure, and which are not followed."""

import pytest

from policies.manifests.metric_names import meaning_of_name
from policies.manifests.promql import meaning_of_query

RATE = "rate(http_requests_total[2m])"


def shape(meaning):
    return meaning.metric, meaning.factor, meaning.is_mean, meaning.window, meaning.delay


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        (f"sum({RATE})", ("rate", 1, False, 120, 0)),
        (f"sum by (job) ({RATE}) or vector(0)", ("rate", 1, False, 120, 0)),
        (f"avg({RATE})", ("rate", 1, True, 120, 0)),
        (f"avg(sum({RATE}))", ("rate", 1, False, 120, 0)),
        (f"max(sum by (pod) ({RATE}))", ("rate", 1, True, 120, 0)),
        (f"sum(avg without (code) ({RATE}))", ("rate", 1, False, 120, 0)),
        (f'sum({RATE}) / count(up{{job="a"}} == 1)', ("rate", 1, True, 120, 0)),
        (f"(2 * 30) * sum({RATE}) / 10", ("rate", 6, False, 120, 0)),
        ("sum(increase(http_requests_total[5m] offset 30s))", ("rate", 300, False, 300, 30)),
        ("sum(irate(http_request_duration_seconds_count[5m]))", ("rate", 1, False, 15, 0)),
        ('sum(rate({__name__="requests_total",code!~"5.."}[1m]))', ("rate", 1, False, 60, 0)),
        ("sum(requests_per_hour)", ("rate", 3600, False, 0, 0)),
        ("sum(job:requests:rate5m)", ("rate", 1, False, 300, 0)),
        ("sum(vllm:num_requests_waiting)", ("queue", 1, False, 0, 0)),
        ("avg(vllm:num_requests_running)", ("running", 1, True, 0, 0)),
        ("sum(vllm:num_requests_waiting + vllm:num_requests_running)", ("backlog", 1, False, 0, 0)),
        ("avg_over_time(sum(tgi_queue_size)[1m:5s])", ("queue", 1, False, 60, 0)),
        ("max(rabbitmq_queue_messages_ready)", ("queue", 1, False, 0, 0)),
    ],
)
def test_a_query_that_is_followed(query, expected):
    assert shape(meaning_of_query(query)) == expected


@pytest.mark.parametrize(
    "query",
    [
        "histogram_quantile(0.9, sum by (le) (rate(latency_bucket[1m])))",
        f"sum({RATE}) / sum(rate(other_requests_total[2m]))",
        f"sum({RATE}) + 5",
        f"sum({RATE}) > 10",
        f"sum({RATE}) > bool 0",
        f"sum({RATE}) * 0",
        f"sum({RATE}) * (1 / 0)",
        f"-sum({RATE})",
        f"count({RATE})",
        f"clamp_max(sum({RATE}), 100)",
        f"sum({RATE}) + sum(vllm:num_requests_waiting)",
        "max_over_time(vllm:num_requests_waiting[1m])",
        "sum(http_requests_total)",
        'sum(rate(http_requests_total{code=~"5.."}[1m]))',
        "sum(rate(http_requests_total[1m] offset 1w))",
        "sum(rate(http_request_duration_seconds_sum[1m]))",
        "sum(rate(container_cpu_usage_seconds_total[1m]))",
        "avg(vllm:kv_cache_usage_perc)",
        "vector(3)",
        f"round(sum({RATE}), 100)",
        "increase(rabbitmq_queue_messages_ready[2m])",
        "sum(rate(",
        "(" * 100_000 + "x" + ")" * 100_000,
    ],
    ids=lambda query: query[:60],
)
def test_a_query_that_is_not_followed_says_why(query):
    meaning = meaning_of_query(query)
    assert meaning.metric is None
    assert meaning.obstacle


@pytest.mark.parametrize(
    ("name", "metric", "is_guess"),
    [
        ("vllm_num_requests_waiting", "queue", False),
        ("pubsub.googleapis.com|subscription|num_undelivered_messages", "backlog", False),
        ("loadbalancing.googleapis.com|https|request_count", "rate", True),
        ("nginx_ingress_controller_requests", "rate", True),
        ("http_requests_in_flight", "backlog", True),
        ("request_queue_length", "backlog", True),
        ("p99_latency", None, False),
        ("active_connections", None, False),
    ],
)
def test_a_name(name, metric, is_guess):
    meaning = meaning_of_name(name)
    assert (meaning.metric, meaning.is_guess) == (metric, is_guess)
