import pytest

import adversary
from adversary import Model
from adversary.report.outline import outline


def test_gamma_is_tuned_to_a_proved_worst_case(tmp_path):
    tuned = adversary.tune("gamma", Model(16), vary={"gamma": (0, 1)}, peak=6, out=tmp_path)
    assert tuned.default_ratio == 711 / 92
    assert tuned.optimal
    assert tuned.ratio <= 4.25
    assert adversary.search(f"gamma:gamma={tuned.params['gamma']}", peak=6).ratio == tuned.ratio
    assert adversary.verify(tmp_path).ok


def test_a_whole_parameter_stays_whole_and_finds_the_best_of_its_range():
    model, trace = Model(4, idling=True, energy=1), [2, 0, 0, 1, 0, 0, 0, 3, *[0] * 15, 1]
    tuned = adversary.tune("delayed-off", model, vary={"wait": (0, 9)}, trace=trace)
    ratios = [adversary.evaluate(f"delayed-off:wait={w}", trace, model).ratio for w in range(10)]
    assert type(tuned.params["wait"]) is int
    assert tuned.ratio == min(ratios) == ratios[tuned.params["wait"]]


def test_the_result_is_the_same_for_any_workers_and_after_a_resume(tmp_path):
    def run(trials, **more):
        return adversary.tune(
            "quad", vary={"beta": (0.5, 6)}, slots=8, peak=4, trials=trials, **more
        )

    run(16, out=tmp_path)
    assert run(28, out=tmp_path, jobs=2).to_json() == run(28, jobs=1).to_json()


def test_settings_that_fail_or_never_finish_are_passed_over():
    def touchy(n, s, alpha, share=0.5):
        return share * n if share < 0.9 else None

    tuned = adversary.tune(touchy, vary={"share": (0, 1)}, slots=6, peak=3, trials=16)
    assert 0 < tuned.params["share"] < 0.9
    assert "failed" in tuned.notices[0]


def test_a_heuristic_winner_is_not_called_proved(monkeypatch):
    monkeypatch.setattr("adversary.studies.ratio_tuning._THOROUGH_TRIALS", 10)
    tuned = adversary.tune(
        "fraction", vary={"share": (0.1, 1)}, slots=6, peak=3, method="heuristic", trials=2
    )
    assert not tuned.optimal
    assert tuned.ratio == adversary.search(tuned.to_json()["best"]["policy"], slots=6, peak=3).ratio


@pytest.mark.parametrize("vary", [{}, {"gama": (0, 1)}, {"gamma": (1, 0)}, {"gamma": 1}])
def test_a_bad_range_is_refused(vary):
    with pytest.raises(adversary.InputError):
        adversary.tune("gamma", vary=vary)


def test_a_range_that_is_worse_than_the_default_is_not_recommended():
    tuned = adversary.tune("gamma:gamma=0.6", vary={"gamma": (0, 0.1)}, slots=16, trials=3)
    opening = outline(tuned.to_json())[0]
    assert "default does better" in opening.paragraphs[0]
    assert "use as" not in opening.facts


def test_any_length_tunes_the_competitive_ratio(tmp_path):
    tuned = adversary.tune("gamma", vary={"gamma": (0, 1)}, peak=4, any_length=True, out=tmp_path)
    proof = adversary.prove(tuned.to_json()["best"]["policy"], peak=4)
    assert tuned.optimal
    assert tuned.ratio == proof.ratio <= 4.7
    assert f"The upper bound {proof.upper}," in " ".join(adversary.verify(tmp_path).checked)
    assert "competitive ratio" in adversary.write_report(tmp_path).read_text()


def test_each_parameter_is_credited_with_its_own_gain():
    def two(n, s, alpha, share=1.0, idle=0.0):
        return share * n

    tuned = adversary.tune(two, vary={"share": (0.1, 1), "idle": (1, 2)}, slots=8, peak=3, trials=8)
    assert tuned.ratio < tuned.default_ratio
    needless = adversary.tune(
        two, vary={"share": (0.1, 1), "idle": (-1, 2)}, slots=8, peak=3, trials=8
    )
    assert (needless.ratio, needless.params["idle"]) == (tuned.ratio, 0)
    assert tuned.to_json()["contributions"] == [
        {"name": "share", "alone": tuned.ratio, "without": tuned.default_ratio},
        {"name": "idle", "alone": tuned.default_ratio, "without": tuned.ratio},
    ]
    assert [row[2].text for row in outline(tuned.to_json())[1].table.rows] == ["100%", "0%"]
