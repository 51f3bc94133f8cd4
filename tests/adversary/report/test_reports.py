import csv
import shutil

import pytest

import adversary
from adversary import Model
from adversary.report import tables
from adversary.report.terminal import sparkline

NAME = "=<img src=x onerror=alert(1)>|$_%&[red]*"


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    def named(n, s, alpha):
        return n / 3

    named.__name__ = NAME
    folder = tmp_path_factory.mktemp("board")
    adversary.leaderboard([named, "lg", lambda n, s, alpha: None], Model(4), slots=9, out=folder)
    adversary.write_report(folder)
    return folder


def test_a_name_stays_text_in_every_format(board):
    assert "<img src=x" not in (board / "report.html").read_text()
    assert "<img src=x" not in (board / "figures" / "leaderboard.svg").read_text()
    with (board / "leaderboard.csv").open(newline="") as file:
        assert f"'{NAME}" in [row["policy"] for row in csv.DictReader(file)]
    assert (
        r"=&lt;img src=x onerror=alert(1)&gt;\|\$\_%&amp;\[red\]\*"
        in (board / "leaderboard.md").read_text()
    )
    assert (
        r"\textgreater{}\textbar{}\$\_\%\&{[}red{]}{*}" in (board / "leaderboard.tex").read_text()
    )


def test_every_figure_is_saved_as_svg_and_pdf(board):
    names = {path.name for path in (board / "figures").iterdir()}
    assert names == {
        f"{n}.{end}" for n in ("leaderboard", "witness-1", "witness-2") for end in ("svg", "pdf")
    }
    assert (board / "figures" / "leaderboard.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")
@pytest.mark.parametrize("width", [1200, 360])
def test_the_report_works_offline_in_a_browser(board, tmp_path, width):
    from playwright.sync_api import sync_playwright

    alone = shutil.copy(board / "report.html", tmp_path)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": width, "height": 700}, offline=True)
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(f"file://{alone}")
        assert [url for url in requests if not url.startswith("data:")] == [f"file://{alone}"]
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.get_by_role("row").filter(has_text=NAME).get_by_role("link").click()
        assert page.locator(":target h2").inner_text().startswith(NAME)
        browser.close()


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (
            lambda out: adversary.evaluate("lg", [9, 0, 2] * 900, Model(job_size=2), out=out),
            "Ratio",
        ),
        (lambda out: adversary.prove(lambda n, s, alpha: n // 2, out=out), "unbounded"),
        (lambda out: adversary.search("lg", around=[5, 9] * 4, within=0.4, out=out), "changed"),
    ],
)
def test_long_unbounded_and_nearby_witnesses_have_reports(make, said, tmp_path):
    make(tmp_path)
    assert said in adversary.write_report(tmp_path).read_text()


def test_a_changed_result_gets_no_report(tmp_path):
    adversary.evaluate("lg", [1], out=tmp_path)
    result = tmp_path / "result.json"
    result.write_text(result.read_text().replace('"ratio": 1.0', '"ratio": 9.0'))
    with pytest.raises(adversary.InputError, match="ratio is saved as 9"):
        adversary.write_report(tmp_path)


def test_a_line_break_cannot_start_a_row():
    source = tables.table(["a"], [["x\ny\\"]], "l")
    assert tables.to_markdown(source).splitlines()[2:] == ["| x y\\\\ |"]
    assert "x y\\textbackslash{} \\\\" in tables.to_latex(source)


def test_a_sparkline_tells_zero_from_little_and_keeps_peaks():
    assert sparkline([0, 1, 100], 3, 100, 10) == "·▁█"
    assert sparkline([0, 0, 0, 8, 0, 0], 6, 8, 2) == "·█"
