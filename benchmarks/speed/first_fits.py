"""Time the import, and one small fit of each kind in turn, in this process. Prints JSON."""

import json
import time
import warnings


def main():
    start = time.perf_counter()
    from clusternp import ClusterKDE, ClusterKernelReg

    times = {"Import": time.perf_counter() - start}
    from benchmarks.speed.workloads import make_data

    warnings.simplefilter("ignore")
    data = make_data(2000, "two")
    y, x, g = data.y, data.x, data.g
    kinds = {
        "First fit ever": lambda: ClusterKernelReg(y, x, g).fit(),
        "Then cr-cv": lambda: ClusterKernelReg(y, x, g).fit("cr-cv"),
        "Then another kernel": lambda: ClusterKernelReg(y, x, g, kernel="gaussian").fit(),
        "Then a density": lambda: ClusterKDE(x, g).fit(),
        "Then controls": lambda: ClusterKernelReg(y, x, g, controls=data.z).fit(),
        "Then two regressors": lambda: ClusterKernelReg(y, data[["x", "z"]], g).fit(),
    }
    for name, fit in kinds.items():
        start = time.perf_counter()
        fit().summary_frame()
        times[name] = time.perf_counter() - start
    print(json.dumps(times))


if __name__ == "__main__":
    main()
