"""What a checker needs to confirm an upper bound. docs/proofs.md describes the two files."""

import io
import json
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from adversary.exact.automaton import Automaton
from adversary.exact.offline_graph import OfflineGraph
from adversary.saved.documents import FORMAT, CertificateJson
from sim.jit import Ints


class Certificate(NamedTuple):
    ratio: Fraction
    graph: OfflineGraph
    automaton: Automaton
    potential: Ints

    def files(self) -> dict[str, bytes]:
        automaton = self.automaton
        tables: CertificateJson = {
            "format": FORMAT,
            "backlog_cap": self.graph.caps.backlog,
            "server_cap": self.graph.caps.servers,
            "offline_queues": list(map(list, self.graph.queues)),
            "policy_states": [
                [*core[:3], last, job, *core[3]] for core, last, job in automaton.states
            ],
            "decisions": [
                [*asked[:3], *answer, *asked[3:]] for asked, answer in automaton.decisions.items()
            ],
        }
        if automaton.inputs:
            tables["inputs"] = list(automaton.inputs)
        small = np.abs(self.potential).max() < 2**31
        potential = io.BytesIO()
        np.save(potential, self.potential.astype(np.int32) if small else self.potential)
        return {
            "certificate.json": json.dumps(tables, separators=(",", ":")).encode(),
            "potential.npy": potential.getvalue(),
        }
