"""Arrivals as the text of a load test."""

import json
import math
from fractions import Fraction
from typing import NamedTuple

from sim.model import as_fraction

_K6 = """\
// A load test from capacity-adversary. Aim it only at a system that you may load:
//   k6 run -e URL=http://... this-file.js
// Start with {servers} pod(s) ready. It sends {total:,} requests in {duration:,g} s.{wait}
import http from "k6/http";

const madeBy = {command};
const slotMs = {slot_ms};
// The requests of each slot, which are spread evenly over it.
const requests = {requests};

if (!__ENV.URL) {{
  throw new Error("Set URL to the address to load, as in: k6 run -e URL=... (" + madeBy + ")");
}}

// Requests are sent whether or not earlier ones were answered, which takes a virtual user for each
// that is open. If k6 drops any, the test fails: raise VUS.
const users = Number(__ENV.VUS || {users});
export const options = {{
  discardResponseBodies: true,
  thresholds: {{ dropped_iterations: ["count==0"] }},
  scenarios: {{
    load: {{
      executor: "ramping-arrival-rate",
      timeUnit: `${{slotMs}}ms`,
      preAllocatedVUs: users,
      gracefulStop: "{timeout}s",
      stages: requests.flatMap((target) => [
        {{ target, duration: "0s" }},
        {{ target, duration: `${{slotMs}}ms` }},
      ]),
    }},
  }},
}};

export default function () {{
  http.get(__ENV.URL, {{ timeout: "{timeout}s" }});
}}
"""
_MAX_USERS = 10_000


class Load(NamedTuple):
    """Requests in slots of `seconds`, from `command`, for a fleet that starts with `servers`.

    `wait` is the longest wait that the model predicts, in slots, if that is the finding.
    """

    arrivals: list[int]
    seconds: float
    command: str
    servers: int
    wait: int = 0


def csv_text(load: Load) -> str:
    """Return a row for each slot: the seconds from the start, and the requests."""
    width: Fraction = as_fraction(float(load.seconds))
    times = (
        f"{float(slot * width):.9f}".rstrip("0").rstrip(".") for slot in range(len(load.arrivals))
    )
    rows = (f"{time},{jobs}\n" for time, jobs in zip(times, load.arrivals, strict=True))
    return "seconds,requests\n" + "".join(rows)


def k6_script(load: Load) -> str:
    """Return a k6 script with an open arrival rate. The run's text is only ever in a string."""
    wait = load.wait * load.seconds
    peak_rate = max(load.arrivals) / load.seconds
    return _K6.format(
        servers=load.servers,
        total=sum(load.arrivals),
        duration=len(load.arrivals) * load.seconds,
        wait=f"\n// The model predicts a longest wait of {wait:g} s." if wait else "",
        command=json.dumps(load.command),
        slot_ms=f"{1000 * load.seconds:.10g}",
        requests=json.dumps(load.arrivals),
        users=min(math.ceil(peak_rate * (wait + 1)) + 10, _MAX_USERS),
        timeout=math.ceil(60 + 2 * wait),
    )
