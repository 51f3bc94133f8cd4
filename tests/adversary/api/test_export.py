"""A run as load: read back from CSV, and sent by the real k6 to a server on loopback."""

import http.server
import os
import subprocess
import sysconfig
import threading
import time
from collections import Counter
from pathlib import Path

import pytest

import adversary

K6 = [str(Path(sysconfig.get_path("scripts")) / "k6"), "run", "--quiet", "--no-usage-report"]
K6 += ["--address", "127.0.0.1:0"]
ENVIRONMENT = {k: v for k, v in os.environ.items() if k != "URL" and "proxy" not in k.lower()}
ARRIVALS = [12, 0, 30, 0, 4]


@pytest.mark.parametrize("slot", ["250ms", "1s", "15s", "1h"])
@pytest.mark.parametrize("arrivals", [ARRIVALS, [0, 1, 2, 3, 4, 5], [5, 5], [1] * 30])
def test_csv_reads_back_to_the_same_arrivals(here, arrivals, slot):
    (here / "load.csv").write_text(
        adversary.export(adversary.evaluate("lg", arrivals), "csv", slot=slot)
    )
    assert list(adversary.read_trace("load.csv").arrivals) == arrivals


def test_the_command_needs_a_width_and_one_sequence(cli):
    cli("eval", "lg", "--arrivals", "3,0", "--out", "run")
    assert "--slot 15s" in cli("export", "run", "--format", "k6", status=2).stderr
    assert cli("export", "run", "--format", "csv", "--slot", "1m").stdout.endswith("0,3\n60,0\n")
    with pytest.raises(adversary.InputError, match="no single sequence"):
        adversary.export(adversary.leaderboard(["full"], alphas=[1], trace=[1]), "csv")


def test_k6_sends_the_requests_of_each_slot(here):
    times = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            times.append(time.monotonic())
            self.send_response(204)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    name = 'a"; throw new Error(`ran`); *\u2028 ${1} .txt'
    (here / name).write_text("\n".join(map(str, ARRIVALS)))
    run = adversary.evaluate("lg", adversary.read_trace(name, slot="1s"))
    (here / "load.js").write_text(adversary.export(run, "k6"))
    refused = subprocess.run([*K6, "load.js"], env=ENVIRONMENT, capture_output=True, text=True)
    assert refused.returncode and "Set URL" in refused.stderr

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = {"URL": f"http://127.0.0.1:{server.server_port}/"}
        subprocess.run([*K6, "load.js"], env=ENVIRONMENT | url, check=True, capture_output=True)
        server.shutdown()
    # An empty slot follows each busy one, so a busy machine can be half a second late.
    received = Counter(int((moment - times[0] + 0.5) // 2) for moment in times)
    assert [received[k] for k in range(3)] == pytest.approx(ARRIVALS[::2], abs=1)
    assert len(received) == 3
