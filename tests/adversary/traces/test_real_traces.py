import pytest

import adversary
from adversary import Model
from tests.support import ROOT, TRACES

LINEAR, QUADRATIC = ("lg", Model(16)), ("quad", Model(4, "quadratic"))


@pytest.mark.skipif(not TRACES.is_dir(), reason="the public traces are not beside the checkout")
@pytest.mark.parametrize(
    ("file", "options", "subject", "cost", "optimum"),
    [
        ("azure_llm_code.csv", {"slot": "1s"}, LINEAR, 55634, (33868,)),
        ("azure_llm_code.csv", {"slot": "1s"}, QUADRATIC, 58447, (26322,)),
        ("azure_llm_code.csv", {"slot": "15s"}, LINEAR, 79856, (40076, 40161)),
        ("azure_llm_code.csv", {"slot": "15s"}, QUADRATIC, 273400, (45904, 46005)),
        ("vidur_splitwise_conv.csv", {"slot": "1s"}, LINEAR, 68024, (37975,)),
        ("vidur_splitwise_conv.csv", {"slot": "1s"}, QUADRATIC, 84988, (30791,)),
        ("mooncake_conversation.jsonl", {"slot": "15s", "time_unit": "ms"}, LINEAR, 4742, (3624,)),
        (
            "mooncake_conversation.jsonl",
            {"slot": "15s", "time_unit": "ms"},
            QUADRATIC,
            28898,
            (5102,),
        ),
        ("nab_elb_request_count.csv", {}, LINEAR, 1518024, (661376, 662840)),
        ("nab_elb_request_count.csv", {}, QUADRATIC, 13086455, (721706, 723618)),
        ("nab_nyc_taxi.csv", {}, LINEAR, 415289180, (305538025, 305539916)),
        ("nab_nyc_taxi.csv", {}, QUADRATIC, 947716733292, (895438773, 895442526)),
    ],
)
def test_the_public_traces(file, options, subject, cost, optimum):
    result = adversary.evaluate(
        subject[0], adversary.read_trace(TRACES / file, **options), subject[1]
    )
    assert result.policy_cost == cost
    assert result.offline_lower_bound <= optimum[-1]
    assert optimum[0] <= result.offline_cost <= 1.005 * result.offline_lower_bound
    assert len(optimum) == 2 or result.offline_lower_bound == result.offline_cost


def test_an_autoscaler_takes_its_slot_width_from_the_trace():
    trace = adversary.read_trace(ROOT / "examples" / "requests.csv", slot="1m")
    model = Model(idling=True, energy=1)
    assert adversary.evaluate("hpa", trace, model).to_json()["policy"] == "hpa:slot=60"
    assert adversary.evaluate("hpa:slot=5", trace, model).to_json()["params"]["slot"] == 5
