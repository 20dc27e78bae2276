"""The regression model."""

from math import comb
from typing import Any, Self

import numpy as np

from clusternp._caller import warn
from clusternp._options import (
    Bias,
    CovTerm,
    CovType,
    Form,
    Missing,
    choose,
    strict_keywords,
    whole_number,
)
from clusternp._typing import Floats
from clusternp.bandwidth.arguments import parse_bandwidth, parse_window
from clusternp.bandwidth.rules import reference_rule
from clusternp.bandwidth.selection import bandwidth_to_use, choose_bias, select_for_regression
from clusternp.base.levels import ResultsByLevel
from clusternp.base.model import Model
from clusternp.base.results import Fit
from clusternp.data import inputs
from clusternp.data.cleaning import build_sample
from clusternp.data.sample import Sample
from clusternp.engine.runtime import runtime
from clusternp.exceptions import BandwidthWarning, InputError
from clusternp.regression.curve import is_discrete
from clusternp.regression.results import ClusterKernelRegResults
from clusternp.report.bandwidth import doubts

MAX_DEGREE = 3
MAX_TERMS = 100


class ClusterKernelReg(Model):
    r"""Kernel regression for rows that come in clusters.

    The estimate at :math:`x` is the intercept of the polynomial :math:`p` that minimises

    .. math:: \sum_i w_i K\left(\frac{X_i - x}{h}\right) \left(y_i - p(X_i - x)\right)^2,

    where :math:`K` is a product kernel of variance one.

    Parameters
    ----------
    endog : array_like
        The outcome.
    exog : array_like
        The regressors, one column each, with no constant. They enter jointly.
    groups : array_like
        Each row's cluster. Pandas inputs are aligned by index, others by position.
    missing : {"drop", "raise"}
    weights : array_like, optional
        Sampling weights. Their scale is irrelevant, and a zero drops the row.
    degree : {0, 1, 2, 3}
        0 is Nadaraya-Watson and 1 local linear.
    kernel : {"epanechnikov", "biweight", "triangular", "uniform", "gaussian"}
    cluster_level : str or list, optional
        The regressors that are constant inside clusters. By default found from the data.
    by : array_like, optional
        Fit one curve per level of this discrete variable.

    References
    ----------
    Shimizu, Y. *Nonparametric Regression under Cluster Sampling*.

    Examples
    --------
    >>> from clusternp import ClusterKernelReg, datasets
    >>> data = datasets.load_gapminder()
    >>> model = ClusterKernelReg.from_formula("lifeExp ~ np.log(gdpPercap)", data, groups="country")
    >>> model.fit().n_groups
    142
    """

    @strict_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any = None,
        *,
        missing: Missing = "drop",
        weights: Any = None,
        degree: int = 1,
        kernel: str = "epanechnikov",
        cluster_level: Any = None,
        by: Any = None,
    ) -> None:
        given = inputs.from_arrays(endog, exog, True, groups=groups, weights=weights, by=by)
        self._set_up(build_sample(given, missing, cluster_level), kernel, degree=degree)

    @classmethod
    @strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        groups: Any = None,
        *,
        subset: Any = None,
        missing: Missing = "drop",
        weights: Any = None,
        degree: int = 1,
        kernel: str = "epanechnikov",
        cluster_level: Any = None,
        by: Any = None,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ np.log(x1) + x2"``. It is Python code: use only formulas you trust.
        data : frame or dict, optional
            Names not found here are looked up where the call stands.
        groups, weights, by : str or array_like
            A column's name, or its values.
        subset : array_like, optional
            True or False for each row, or the labels of the rows to use.
        missing, degree, kernel, cluster_level
            As for the class.

        Returns
        -------
        ClusterKernelReg
        """
        given = inputs.from_formula(
            formula, data, subset, True, groups=groups, weights=weights, by=by
        )
        return cls._of(build_sample(given, missing, cluster_level), kernel=kernel, degree=degree)

    def _set_up(self, sample: Sample, kernel: str, **options: Any) -> None:
        self._degree = whole_number("degree", options["degree"], 0, MAX_DEGREE)
        _check_polynomial(sample, self._degree, f"degree={self._degree}")
        super()._set_up(sample, kernel, degree=self._degree)

    @property
    def degree(self) -> int:
        """The degree of the local polynomial."""
        return self._degree

    @property
    def endog(self) -> Floats:
        """The outcome of the kept rows."""
        return np.asarray(self._sample.y)

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._sample.y_name

    @strict_keywords
    def fit(
        self,
        bw: Any = "cr-cv",
        *,
        bias: Bias | None = None,
        cov_type: str = "lambda",
        cov_term: CovTerm = "normal",
        form: Form = "auto",
        bw_window: Any = None,
        bw_grid: Any = None,
        bw_density: Any = None,
        bw_variance: Any = None,
        bw_pair: Any = None,
        at: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Any:
        r"""Choose the bandwidth and fit the curve.

        Parameters
        ----------
        bw : {"cr-cv", "cv", "cr-rot", "rot"}, float, sequence or dict
            A selector, or the kernel's standard deviation in each regressor's units. "cr-cv"
            minimises :math:`\sum_i w(X_i) \tilde e_i(h)^2 / n`, where :math:`\tilde e_i` leaves
            out row i's cluster.
        bias : {"undersmooth", "ignore", "robust"}, optional
            "undersmooth" multiplies the bandwidth by :math:`n^{1/5 - 2/7}`. "robust" takes the
            estimate and its standard error from a fit of one degree higher. The default is
            "undersmooth" for a selected bandwidth and "ignore" for a given one.
        cov_type : {"lambda", "cr", "iid", "jackknife", "cr1", "cr2"}
            The paper's :math:`CI_\lambda`, :math:`CI_{CR}` and :math:`CI`, or a cluster
            sandwich. "cr3" means "jackknife" and "cluster" means "cr1".
        cov_term : {"normal", "independent", "kernel"}
            How :math:`CI_\lambda` estimates its within-cluster term.
        form : {"auto", "asymptotic", "exact"}
            Whether the paper's intervals use its limit or the finite-sample variance. "auto"
            uses the limit only where it holds.
        bw_window : (low, high) or one pair per regressor, optional
            The rows that judge a bandwidth. By default the 2.5% to 97.5% quantiles.
        bw_grid : array_like, optional
            Candidates to search exactly as given, one row each.
        bw_density, bw_variance, bw_pair : float, sequence or dict, optional
            Bandwidths for the density, the conditional variance and the pair kernel. The first
            defaults to the normal reference rule, and the others to the first.
        at : frame, dict or array_like, optional
            The points to report. By default 50 across the window of each regressor.
        n_jobs : int, optional
            Threads; all cores by default. The results do not depend on it.
        progress : bool, optional
            Force the progress bar on or off; by default it appears after two seconds.

        Returns
        -------
        ClusterKernelRegResults
            Or `ResultsByLevel` if the model has ``by``.
        """
        arguments = {name: value for name, value in locals().items() if name != "self"}
        sample, kernel = self._sample, self._kernel
        handling = choose_bias(bias, bw, Bias)
        cov_type = choose("cov_type", cov_type, CovType)
        options = {
            "cov_term": choose("cov_term", cov_term, CovTerm),
            "form": choose("form", form, Form),
        }
        if self._levels:
            return ResultsByLevel(self, self._fit_levels(**arguments))
        degree = self._degree + (handling == "robust")
        _check_polynomial(sample, degree, f"bias='robust', which fits degree {degree},")
        for name in ("bw_density", "bw_variance", "bw_pair"):
            if arguments[name] is not None:
                options[name] = parse_bandwidth(sample, arguments[name], name)
        window = parse_window(sample, bw_window)
        grid = self._grid(at, window)
        with runtime(n_jobs, progress):
            choice = select_for_regression(sample, kernel, self._degree, bw, window, bw_grid)
        used, choice = bandwidth_to_use(sample, kernel, degree, choice, handling)
        reference = options.setdefault("bw_density", reference_rule(sample, kernel))
        # Between the values of a discrete regressor, a window that narrow would be empty.
        wide = np.where(is_discrete(sample, reference), np.maximum(reference, used), reference)
        options = {"bw_variance": wide, "bw_pair": wide} | options
        for doubt in doubts(choice):
            warn(doubt, BandwidthWarning)
        fit = Fit(choice, used, handling, cov_type, grid, at is None, options, n_jobs, progress)
        return ClusterKernelRegResults(self, fit)


def _check_polynomial(sample: Sample, degree: int, cause: str) -> None:
    terms = comb(sample.dimension + degree, degree)
    if terms > MAX_TERMS:
        raise InputError(
            f"{cause} needs {terms} polynomial terms with {sample.dimension} regressors, and the "
            f"limit is {MAX_TERMS}. Lower the degree or use fewer regressors."
        )
    for name, (values, _) in zip(sample.x_names, sample.distinct, strict=True):
        if len(values) <= degree:
            raise InputError(
                f"{cause} needs at least {degree + 1} distinct values of {name!r}, which has "
                f"{len(values)}. Lower the degree, or pass that variable as by=."
            )
