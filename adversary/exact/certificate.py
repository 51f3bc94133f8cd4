"""What a checker needs to confirm an upper bound. docs/proofs.md describes the two files."""

import io
import json
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from adversary.exact.automaton import Automaton
from adversary.exact.offline_graph import OfflineGraph
from adversary.exact.potential import Potential
from adversary.saved.documents import FORMAT, CertificateJson
from sim.jit import Ints

_CHUNK = 2**20  # values


class Certificate(NamedTuple):
    ratio: Fraction
    graph: OfflineGraph
    automaton: Automaton
    potential: Potential
    numbers: Ints  # the automaton's number of each state of the potential

    @property
    def joint_states(self) -> int:
        return len(self.numbers) * len(self.graph.base) * (self.graph.caps.servers + 1)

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
        return {
            "certificate.json": json.dumps(tables, separators=(",", ":")).encode(),
            "potential.npy": self._potential_file(),
        }

    def _potential_file(self) -> bytes:
        """The blocks in a row are an array by node, servers and policy state, in Fortran order."""
        values, rows = self.potential
        shape = len(self.graph.base), self.graph.caps.servers + 1, len(rows)
        file, rows = io.BytesIO(), rows[np.argsort(self.numbers)]
        header = {"descr": values.dtype.str, "fortran_order": True, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for some in np.array_split(rows, 1 + values.size // _CHUNK):
            file.write(values[some, : shape[0] * shape[1]].tobytes())
        return file.getvalue()
