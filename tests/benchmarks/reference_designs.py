"""Make runs/reference-design, and print the table of docs/paper.md.

`python -m tests.benchmarks.reference_designs SECONDS` gives each design that much more time.
The designs above alpha 64 get 20 times as much. They are too large for git.
"""

import sys
from fractions import Fraction

import adversary
from adversary.problem.number_text import ratio_text
from adversary.report.drawing import style
from adversary.report.sections.proof import fraction_text
from adversary.saved.ranking import range_of
from tests.support import ROOT

FOLDER = ROOT / "runs" / "reference-design"
SMALL = (1, 2, 4, 8, 16, 32, 64)
ALPHAS = {"linear": (*SMALL, 128, 256), "quadratic": SMALL}
CASES = [(cost, alpha, 2) for cost in ALPHAS for alpha in ALPHAS[cost]] + [("linear", 16, 4)]


def folder(cost, alpha, peak):
    parent = FOLDER if alpha in SMALL else ROOT / "runs" / "large-design"
    return parent / f"{cost}-alpha-{alpha}-peak-{peak}"


def summary(case):
    """The lower bound, our best, and the paper's best with its name, which may not be lower."""
    run = adversary.load(folder(*case)).to_json()
    assert len(run["paper"]) == 10
    best = min(run["paper"], key=lambda each: range_of(each)[::-1])
    if not best["proved"]:  # a design gives it little time
        model = adversary.Model(case[1], case[0])
        best["upper"] = adversary.prove(best["policy"], model, peak=case[2]).upper
    assert all(
        range_of(other).low >= Fraction(best["upper"])
        for other in run["paper"]
        if other is not best
    )
    return Fraction(run["lower"]), Fraction(run["upper"]), Fraction(best["upper"]), best["policy"]


def line(case):
    floor, ours, theirs, name = summary(case)
    best = fraction_text(str(floor)) if ours == floor else ratio_text(ours, 2, up=True)
    cells = *case, fraction_text(str(floor)), best, f"{ratio_text(theirs, 2)}, `{name}`"
    return f"| {' | '.join(map(str, cells))} |"


def draw():
    figure, panels = style.panels(1, 3.0, columns=2)
    looks = (
        ("lower bound", "black", "--"),
        ("designed", style.GREEN, "o-"),
        ("the paper's best", style.POLICY, "s-"),
    )
    for axes, (cost, alphas) in zip(panels, ALPHAS.items(), strict=True):
        rows = [summary((cost, alpha, 2)) for alpha in alphas]
        for k, (label, colour, line) in enumerate(looks):
            axes.plot(alphas, [float(r[k]) for r in rows], line, color=colour, ms=4, label=label)
        axes.plot(alphas, [alpha**0.25 for alpha in alphas], ":", color="grey", label="alpha^(1/4)")
        style.log_scale(axes, "x")
        style.log_scale(axes, "y")
        axes.set(title=f"{cost} switching, peak 2", xlabel="alpha", xticks=alphas[::2])
        axes.set(yticks=(1, 2, 3, 4, 8, 16), ylim=(0.95, 18))
        axes.minorticks_off()
        axes.grid()
    panels[0].set_ylabel("competitive ratio")
    panels[0].legend()
    (FOLDER / "best-possible.svg").write_bytes(style.render(figure, "svg"))


if __name__ == "__main__":
    for case in CASES * (len(sys.argv) > 1):
        model = adversary.Model(case[1], case[0])
        seconds = float(sys.argv[1]) * (1 if case[1] in SMALL else 20)
        print(adversary.design(model, peak=case[2], time=seconds, out=folder(*case)))
    print(*map(line, CASES), sep="\n")
    with style.styled():
        draw()
