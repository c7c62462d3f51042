"""A dimod sampler that proves its answer."""

from typing import Any

import numpy as np

from binlsq.api.ranking import solutions
from binlsq.api.solve import solve
from binlsq.errors import require

dimod = require("dimod", "dimod", "binlsq.adapters.dimod")

_OPTIONS = ("time_limit", "node_limit", "workers", "seed", "verbose")


class Sampler(dimod.Sampler):  # type: ignore[name-defined]
    """`sample`, `sample_qubo` and `sample_ising` give the ground state, or the `num_reads` lowest.

    The sample set's `info` has the `status`, whether it is `proved`, and a `lower_bound` on the
    energy. The other parameters are those of `binlsq.solve`.
    """

    @property
    def parameters(self) -> dict[str, list[str]]:
        return {name: [] for name in ("num_reads", *_OPTIONS)}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def sample(self, bqm: Any, **parameters: Any) -> Any:
        import scipy.sparse

        options = self.remove_unknown_kwargs(**parameters)
        count, labels = options.pop("num_reads", 1), list(bqm.variables)
        if not labels:
            info = {"status": "optimal", "proved": True, "lower_bound": float(bqm.offset)}
            return dimod.SampleSet.from_samples([], bqm.vartype, energy=[], info=info)
        linear, (rows, columns, biases), offset = bqm.to_numpy_vectors(labels)
        Q = scipy.sparse.coo_array((biases.astype(float) / 2, (rows, columns)), (len(labels),) * 2)
        options |= {
            "penalty": Q + Q.T,
            "cost": linear.astype(float),
            "values": tuple(sorted(bqm.vartype.value)),
        }
        A, b = np.zeros((0, len(labels))), np.zeros(0)
        result = solve(A, b, **options)
        assert result.x is not None
        x, proved = result.x[None], result.status == "optimal"
        info = {
            "status": str(result.status),
            "proved": proved,
            "lower_bound": result.lower_bound + float(offset),
            "nodes": result.nodes,
            "seconds": result.seconds,
        }
        if count != 1:
            if options.get("time_limit") is not None:
                options["time_limit"] = max(options["time_limit"] - result.seconds, 0)
            found = solutions(A, b, count, x0=result.x, **options)
            x, info["complete"] = found.x, found.complete
        return dimod.SampleSet.from_samples_bqm((x.astype(np.int8), labels), bqm, info=info)
