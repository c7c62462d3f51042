"""`solve_qubo` on the families of the Biq Mac library, which `jobs.qubo` makes, with 60 s each on
one thread. The sinogram is the measured 16×16 one, with and without the triangle inequalities.
"""

from unittest import mock

import jobs
from harness import Report, Target, data_folder, table

import binlsq
from binlsq.solver import settings

LIMIT, SINOGRAM_LIMIT = 60.0, 30.0
FAMILIES = {(200, 0.3): 3, (200, 0.8): 3, (250, 0.1): 4}


def sinogram(folder):
    A, b = binlsq.read_problem(folder / "tomography" / "htc2022_16x16.mat")
    rows = []
    for name, sizes in (("with", settings.TRIANGLE_UNKNOWNS), ("without", ())):
        with mock.patch.object(settings, "TRIANGLE_UNKNOWNS", sizes):
            result = binlsq.solve(A, b, time_limit=SINOGRAM_LIMIT, workers=1)
        rows.append([f"{name} triangles", f"{result.sse:.2f}", f"{result.lower_bound:.2f}"])
    return table([f"16×16 sinogram, {SINOGRAM_LIMIT:.0f} s", "SSE", "bound"], rows)


def measure(first_seed: int) -> Report:
    rows, proved = [], 0
    for (n, density), count in FAMILIES.items():
        results = [
            binlsq.solve_qubo(jobs.qubo(seed, n, density), time_limit=LIMIT, workers=1)
            for seed in range(first_seed, first_seed + count)
        ]
        ends = [
            f"{r.seconds:.1f}" if r.status == "optimal" else f"gap {r.gap:.1%}" for r in results
        ]
        rows.append([str(n), str(density), ", ".join(ends)])
        proved += sum(r.status == "optimal" for r in results)
    target = Target("proved in 60 s", "8 of 10", f"{proved} of 10", proved >= 8)
    tables = [table(["n", "density", "seconds"], rows)]
    if folder := data_folder():
        tables.append(sinogram(folder))
    return Report("Hard QUBO", [target], "\n\n".join(tables))
