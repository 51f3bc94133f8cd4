"""The options for reading a trace, from the command line."""

import shlex

import pytest


@pytest.mark.parametrize(
    ("content", "options", "arrivals"),
    [
        (
            "t,job name,n\n0,a b,5\n0,c,1\n60,a b,9\n60,c,3\n60,d,7\nsoon,c,4\n",
            "--where 'job name=a b' --where 'job name=c' --counter --skip-bad-rows",
            [0, 6],
        ),
        ("end,took\n9,9\n4,2\n7,5\n", "--duration-column took --slot 1s", [1, 0, 2]),
    ],
)
def test_the_command_that_repeats_a_run_reads_the_same(cli, here, content, options, arrivals):
    (here / "trace.csv").write_text(content)
    first = cli("eval", "lg", "--trace", "trace.csv", *shlex.split(options), "--json").json
    again = cli(*shlex.split(first["repeat"])[1:], "--json").json
    assert first["arrivals"] == again["arrivals"] == arrivals
