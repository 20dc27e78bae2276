"""Designs apart from those on which the adaptive fit's constants were first chosen."""

import numpy as np

from benchmarks.designs.real_designs import TAU, R, W, real, simulated

OTHER_DESIGNS = {
    "age": lambda: real(R("sampleSelection", "nlswork"), "ln_wage", "age", "idcode"),
    "jtrain": lambda: real(W("jtrain"), "lscrap", "hrsemp", "fcode", pieces=4),
    "beertax": lambda: real(R("AER", "Fatalities"), "1e4 * fatal / pop", "beertax", "state"),
    "guns": lambda: real(R("AER", "Guns"), "violent", "year", "state"),
    "cigar": lambda: real(R("plm", "Cigar"), "log(sales)", "log(price / cpi)", "state"),
    "six values": lambda: simulated(
        lambda z, u, v: np.floor(6 * u), lambda x: 2 * np.sin(x), [20] * 200
    ),
    "counts": lambda: simulated(lambda z, u, v: np.floor(3 * np.exp(z)), np.log1p, [5] * 400),
    "peak": lambda: simulated(
        lambda z, u, v: u, lambda x: 0.6 * np.exp(-100 * (x - 0.5) ** 2), [10] * 100
    ),
    "rare": lambda: simulated(
        lambda z, u, v: z, lambda x: 1 / (1 + np.exp(1.7 - 0.5 * x)), [15] * 150, binary=True
    ),
    "weak": lambda: simulated(lambda z, u, v: u**2, lambda x: 0.15 * np.sin(TAU * x), [4] * 200),
}
