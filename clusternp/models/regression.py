"""The regression model."""

import copy
from collections.abc import Sequence
from typing import Any, TypeAlias, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from clusternp._options import (
    Bias,
    CovTerm,
    Form,
    Missing,
    Ties,
    adjustment,
    strict_keywords,
    true_or_false,
    whole_number,
)
from clusternp._typing import Column, Floats
from clusternp.data import inputs
from clusternp.data.dependence.arguments import Serial, Spatial
from clusternp.data.family import family_name
from clusternp.data.model_sample import ModelSample
from clusternp.data.quantile_inputs import check_reach, quantile_levels
from clusternp.engine.runtime import runtime
from clusternp.estimators.base import Fitted
from clusternp.estimators.levels import Levels
from clusternp.estimators.quantile.curve import QuantileCurve
from clusternp.estimators.quantile.quantiles import Quantiles
from clusternp.estimators.regression.curve import Curve
from clusternp.models.base import (
    KINDS,
    Kind,
    Model,
    ResultsType,
    fit_each,
    model_of,
    results_of,
)
from clusternp.models.quantile_fit import QuantileFitter
from clusternp.models.regression_fit import Fitter, RegressionRequest, with_heaps_apart
from clusternp.models.regression_sample import check_polynomial, sample_of
from clusternp.results.effect import EffectResults
from clusternp.results.levels import ResultsByLevel
from clusternp.results.quantiles import QuantileResults
from clusternp.results.regression import ClusterKernelRegResults

MAX_DEGREE = 3


RegressionResults: TypeAlias = ClusterKernelRegResults["ClusterKernelReg[RegressionResults]"]
RegressionByLevel: TypeAlias = ResultsByLevel[
    "ClusterKernelReg[RegressionByLevel]", RegressionResults
]
FanResults: TypeAlias = QuantileResults["ClusterKernelReg[FanResults]"]
TreatmentResults: TypeAlias = EffectResults["ClusterKernelReg[TreatmentResults]"]


class _Options(TypedDict, total=False):
    """The keywords that make no difference to the type of the results."""

    missing: Missing
    weights: Any
    strata: Any
    fpc: Any
    dependence: Spatial | Serial | None
    degree: int
    kernel: str
    cluster_level: Any
    separate: Any
    controls: Any
    absorb: Any
    family: Any
    exposure: Any
    offset: Any
    trials: Any


class _OneCurve(_Options, total=False):
    """The same, with at most one quantile."""

    quantile: float | None


class ClusterKernelReg(Model[ResultsType], estimator=Curve, results=ClusterKernelRegResults):
    r"""Kernel regression for rows that come in clusters.

    The estimate at :math:`x` is the intercept of the polynomial :math:`p` that minimises

    .. math:: \sum_i w_i K\left(\frac{X_i - x}{h}\right) \left(y_i - p(X_i - x)\right)^2,

    where :math:`K` is a product kernel of variance one.

    Parameters
    ----------
    endog : array_like
        The outcome.
    exog : array_like
        The regressors, one column each, with no constant. They enter jointly. A regressor may hold
        dates or times, and is then measured in days.
    groups : array_like
        Each row's cluster, or two columns for two-way clusters. Pandas inputs are aligned by
        index, others by position. With `strata`, `fpc` or `dependence`, each row is by default its
        own cluster.
    missing : {"drop", "raise"}
    weights : array_like, optional
        Sampling weights. Their scale is irrelevant, and a zero drops the row.
    strata : array_like, optional
        The stratum of a survey in which each row's cluster was sampled. Cluster ids may restart in
        each. Clusters that have no rows left, as outside ``subset``, still count as sampled.
    fpc : array_like or float, optional
        The number of clusters in the population of each row's stratum; or if no value is above
        one, the share of them that was sampled.
    dependence : Spatial or Serial, optional
        Clusters share shocks with their neighbours, or periods have shocks that last.
    degree : {0, 1, 2, 3}
        0 is Nadaraya-Watson and 1 local linear.
    kernel : {"epanechnikov", "biweight", "triangular", "uniform", "gaussian"}
    cluster_level : str or list, optional
        The regressors that are constant inside clusters. By default found from the data.
    by : array_like, optional
        Fit one curve per level of this discrete variable.
    separate : float, sequence or dict, optional
        Values of the one regressor, such as ``[0]``, whose rows leave the curve. The estimate at
        each is the mean of its own rows, with a clustered interval. They are in the regressor's
        own scale; a dict of the original variable goes through the formula. By default
        ``fit()`` separates the heaps that lie off the curve; ``[]`` forbids that.
    controls : array_like or frame, optional
        Variables :math:`z` that enter linearly, in :math:`y = m(x) + z'\beta + \text{effects} + e`.
        Text, categories and true or false become dummies.
    absorb : array_like or frame, optional
        One column of ids for each fixed effect.
    effect_of : array_like, optional
        A treatment :math:`d`, in :math:`y = a(x) + b(x) d + e`. The curve is then its effect
        :math:`b(x)`: per unit if it holds numbers, and against `reference` if it holds labels or
        true and false. Three or more labels give a curve for each arm.
    reference : label, optional
        The untreated arm, which text labels need. By default false, or the first of an ordered
        category. Giving it makes numbers count as labels.
    family : {"binomial", "poisson"} or statsmodels family, optional
        Fit the polynomial to the log odds, or to the log of the mean, by local likelihood.
        "binomial" takes true or false, 0 or 1, and shares. "poisson" takes any outcome of zero or
        more, and assumes nothing of its variance.
    exposure : array_like, optional
        For "poisson", what each row's mean is proportional to. The curve is the rate per unit.
    offset : array_like, optional
        With a family, a term on the link's scale with coefficient one. The curve is at zero.
    trials : array_like or int, optional
        For "binomial", the number of trials in each row, whose successes the outcome counts. The
        curve is the probability of success.
    quantile : float or list of float, optional
        Fit this quantile of the outcome in place of its mean: 0.5 is the median. A list gives a
        curve for each.

    Notes
    -----
    With `controls` or `absorb`, a first step fits them beside a cubic spline in :math:`x`. Their
    fitted part :math:`c` is taken out, and :math:`y - c + \bar c` is smoothed, so the curve is held
    at their average. Every standard error deletes each cluster from both steps.

    With a `family`, :math:`p` maximises
    :math:`\sum_i w_i K((X_i - x) / h)\, \ell(y_i, o_i + p(X_i - x))`, where :math:`\ell` is the
    logit or Poisson log likelihood. The first step is then a generalised linear model, and
    :math:`o_i` holds its controls and effects, with any offset. The curve is the mean over all
    rows of the outcome that each would have at :math:`x`, as in Stata's ``margins``.

    With a `quantile` :math:`\tau`, :math:`p` minimises the kernel-weighted sum of
    :math:`e_i (\tau - 1\{e_i < 0\})` over its residuals :math:`e_i`, slightly smoothed.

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

    @overload
    def __init__(
        self: "ClusterKernelReg[RegressionResults]",
        endog: Any,
        exog: Any,
        groups: Any = None,
        *,
        by: None = None,
        effect_of: None = None,
        **options: Unpack[_OneCurve],
    ) -> None: ...

    @overload
    def __init__(
        self: "ClusterKernelReg[RegressionByLevel]",
        endog: Any,
        exog: Any,
        groups: Any = None,
        *,
        by: Column,
        effect_of: None = None,
        **options: Unpack[_OneCurve],
    ) -> None: ...

    @overload
    def __init__(
        self: "ClusterKernelReg[TreatmentResults]",
        endog: Any,
        exog: Any,
        groups: Any = None,
        *,
        by: None = None,
        effect_of: Column,
        reference: None = None,
        **options: Unpack[_OneCurve],
    ) -> None: ...

    @overload
    def __init__(
        self: "ClusterKernelReg[FanResults]",
        endog: Any,
        exog: Any,
        groups: Any = None,
        *,
        quantile: Sequence[float] | NDArray[Any],
        by: Any = None,
        effect_of: Any = None,
        reference: Any = None,
        **options: Unpack[_Options],
    ) -> None: ...

    # With a reference, only the data say whether there is one arm beside it or several.
    @overload
    def __init__(
        self: "ClusterKernelReg[Any]",
        endog: Any,
        exog: Any,
        groups: Any = None,
        *,
        by: Any = None,
        effect_of: Column,
        reference: Any = None,
        **options: Unpack[_OneCurve],
    ) -> None: ...

    @strict_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any = None,
        *,
        missing: Missing = "drop",
        weights: Any = None,
        strata: Any = None,
        fpc: Any = None,
        dependence: Spatial | Serial | None = None,
        degree: int = 1,
        kernel: str = "epanechnikov",
        cluster_level: Any = None,
        by: Any = None,
        separate: Any = None,
        controls: Any = None,
        absorb: Any = None,
        effect_of: Any = None,
        reference: Any = None,
        family: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
        quantile: Any = None,
    ) -> None:
        given = inputs.from_arrays(
            endog,
            exog,
            True,
            groups=groups,
            weights=weights,
            strata=strata,
            fpc=fpc,
            dependence=dependence,
            by=by,
            controls=controls,
            absorb=absorb,
            effect_of=effect_of,
            reference=reference,
            exposure=exposure,
            offset=offset,
            trials=trials,
        )
        name = family_name(family)
        levels = quantile_levels(quantile, name)
        sample = sample_of(given, missing, cluster_level, separate, name, levels)
        self._set_up(sample, kernel, degree=degree, quantile=levels)

    @overload
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        groups: Any = None,
        *,
        subset: Any = None,
        by: None = None,
        effect_of: None = None,
        **options: Unpack[_OneCurve],
    ) -> "ClusterKernelReg[RegressionResults]": ...

    @overload
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        groups: Any = None,
        *,
        subset: Any = None,
        by: Column,
        effect_of: None = None,
        **options: Unpack[_OneCurve],
    ) -> "ClusterKernelReg[RegressionByLevel]": ...

    @overload
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        groups: Any = None,
        *,
        subset: Any = None,
        by: None = None,
        effect_of: Column,
        reference: None = None,
        **options: Unpack[_OneCurve],
    ) -> "ClusterKernelReg[TreatmentResults]": ...

    @overload
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        groups: Any = None,
        *,
        subset: Any = None,
        by: Any = None,
        effect_of: Column,
        reference: Any = None,
        **options: Unpack[_OneCurve],
    ) -> "ClusterKernelReg[Any]": ...

    @overload
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        groups: Any = None,
        *,
        quantile: Sequence[float] | NDArray[Any],
        subset: Any = None,
        by: Any = None,
        effect_of: Any = None,
        reference: Any = None,
        **options: Unpack[_Options],
    ) -> "ClusterKernelReg[FanResults]": ...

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
        strata: Any = None,
        fpc: Any = None,
        dependence: Spatial | Serial | None = None,
        degree: int = 1,
        kernel: str = "epanechnikov",
        cluster_level: Any = None,
        by: Any = None,
        separate: Any = None,
        controls: Any = None,
        absorb: Any = None,
        effect_of: Any = None,
        reference: Any = None,
        family: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
        quantile: Any = None,
    ) -> "ClusterKernelReg[Any]":
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ np.log(x1) + x2"``, with any ``offset(...)``. It is Python code: use only
            formulas you trust.
        data : frame or dict, optional
            Names not found here are looked up where the call stands.
        groups, weights, strata, fpc, by, effect_of : str or array_like
            A column's name, or its values. `groups` takes two, such as ``["state", "year"]``, for
            two-way clusters. ``"state:county"`` is one way, with a cluster for each combination.
        exposure, offset, trials : str or array_like, optional
            The same, or an expression such as ``"np.log(years)"``.
        subset : array_like, optional
            True or False for each row, or the labels of the rows to use.
        controls : str, list or array_like, optional
            A right-hand side such as ``"age + np.log(income) + C(region)"``, a list of columns, or
            their values.
        absorb : str, list or array_like, optional
            The columns that hold fixed effects, or their values. ``"state:year"`` is an effect
            for each combination.
        missing, dependence, degree, kernel, cluster_level, separate, reference, family, quantile
            As for the class.

        Returns
        -------
        ClusterKernelReg
        """
        given = inputs.from_formula(
            formula,
            data,
            subset,
            True,
            groups=groups,
            weights=weights,
            strata=strata,
            fpc=fpc,
            dependence=dependence,
            by=by,
            controls=controls,
            absorb=absorb,
            effect_of=effect_of,
            reference=reference,
            exposure=exposure,
            offset=offset,
            trials=trials,
        )
        name = family_name(family)
        levels = quantile_levels(quantile, name)
        sample = sample_of(given, missing, cluster_level, separate, name, levels)
        return model_of(cls, sample, {"kernel": kernel, "degree": degree, "quantile": levels})

    def _set_up(self, sample: ModelSample, kernel: str, **options: Any) -> None:
        self._degree = whole_number("degree", options["degree"], 0, MAX_DEGREE)
        check_polynomial(sample, self._degree, f"degree={self._degree}")
        several = options.get("quantile")
        fan = {"quantile": several} if isinstance(several, list) else {}
        super()._set_up(sample, kernel, degree=self._degree, **fan)
        names = [f" where {sample.by_name} is {label!r}" for label in sample.levels]
        for part, where in zip(self._levels or [sample], names or [""], strict=True):
            check_reach(part, where)
        for part in self._levels:
            check_polynomial(part, self._degree, f"degree={self._degree}")

    @property
    def degree(self) -> int:
        """The degree of the local polynomial."""
        return self._degree

    @property
    def family(self) -> str | None:
        """The family, "binomial" or "poisson"; None for least squares."""
        family = self._sample.family
        return None if family is None or self._sample.quantile else family.name

    @property
    def quantile(self) -> float | list[float] | None:
        """The quantile, or a list of them in ascending order; None for a mean."""
        loss = self._sample.quantile
        return None if loss is None else copy.copy(self._options.get("quantile", loss.level))

    @property
    def separate(self) -> tuple[Any, ...]:
        """The values of the regressor whose rows have their own mean."""
        return tuple(map(self._sample.rulers[0].shown_one, self._sample.separate))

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
        bw: Any = None,
        *,
        bw_adjust: float = 1.0,
        bias: Bias | None = None,
        cov_type: str | None = None,
        cov_term: CovTerm | None = None,
        form: Form | None = None,
        ties: Ties = "auto",
        bw_window: Any = None,
        bw_grid: Any = None,
        bw_density: Any = None,
        bw_variance: Any = None,
        bw_pair: Any = None,
        at: Any = None,
        approximate: bool = True,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ResultsType:
        r"""Choose the bandwidth and fit the curve.

        With no arguments this is the fit to report: the adaptive window, or "cr-cv" for several
        regressors, with the bias corrected and the cluster jackknife. One of the paper's four
        selectors gives the paper's method. So does an option that only that method has: its three
        `cov_type`, `cov_term`, `form`, ``bias="undersmooth"`` or an auxiliary bandwidth.

        Parameters
        ----------
        bw : {"adaptive", "cr-cv", "cv", "cr-rot", "rot"}, float, sequence, dict or Bandwidth
            A selector, or the kernel's standard deviation in each regressor's units; for a date, in
            days or as a duration. "cr-cv" minimises :math:`\sum_i w(X_i) \tilde e_i(h)^2 / n`,
            where :math:`\tilde e_i` leaves out row i's cluster. "adaptive" is for one regressor.
            Its half-width :math:`\max(H_0 \sqrt{r(x) / r_0}, F(x))` grows with the distance
            :math:`r(x)` that takes in a fifth of the rows, and :math:`F(x)` leaves no hole.
            ``res.bandwidth`` takes the window of the fit ``res``, and its other options unless you
            give them.
        bw_adjust : float
            Multiply the bandwidth by this, and keep all else: 1.5 is smoother, 0.7 rougher. The
            window still reaches across tied values. A large factor warns that intervals may miss.
        bias : {"undersmooth", "ignore", "robust"}, optional
            "undersmooth" multiplies the bandwidth by :math:`n^{1/5 - 2/7}`. "robust" corrects
            the bias, which is the same as fitting one degree more in that window. The default is
            "undersmooth" for the paper's method, "ignore" for a number, and otherwise "robust".
        cov_type : {"lambda", "cr", "iid", "jackknife", "cr1", "cr2"}, optional
            The paper's :math:`CI_\lambda`, :math:`CI_{CR}` and :math:`CI`, or a cluster
            sandwich. "cr3" means "jackknife" and "cluster" means "cr1". The default is
            "lambda" for the paper's method or a number, and otherwise "jackknife". Controls, fixed
            effects, two-way clusters, strata, ``dependence``, ``family`` and ``quantile`` allow
            only "jackknife".
        cov_term : {"normal", "independent", "kernel"}, optional
            How :math:`CI_\lambda` estimates its within-cluster term; by default "normal".
        form : {"auto", "asymptotic", "exact"}, optional
            Whether the paper's intervals use its limit or the finite-sample variance. The default,
            "auto", uses the limit only where it holds.
        ties : {"auto", "trend", "means"}
            For "adaptive", when rows of different clusters share values of the regressor. "means"
            takes each value's mean as a point of the curve. "trend" takes it as the curve plus an
            effect of that value's own: the search leaves out the value as well as the cluster,
            and intervals are clustered by both. "auto" tries both searches if there are over 30
            values, and takes "trend" if its window is twice as wide or the means stray from it.
        bw_window : (low, high) or one pair per regressor, optional
            The range of the rows that count in cross-validation. By default the 2.5% to 97.5%
            quantiles.
        bw_grid : array_like, optional
            Candidates to search exactly as given, one row each. For "adaptive" they are
            values of :math:`H_0 / \sqrt5`.
        bw_density, bw_variance, bw_pair : float, sequence or dict, optional
            Bandwidths for the density, the conditional variance and the pair kernel. The first
            defaults to the normal reference rule, and the others to the first.
        at : frame, dict or array_like, optional
            The points to report. By default 50 across the window of each regressor.
        approximate : bool
            Allow an approximate criterion in a large sample. The search runs on bins for
            "adaptive" or two regressors above 50,000 rows, and for three above 20,000. With more
            regressors, 10,000 of over 20,000 rows are predicted for each candidate. False makes the
            criterion exact. It does not make the search try more candidates: for that, give
            `bw_grid`. Results at the bandwidth chosen are exact either way.
        n_jobs : int, optional
            Threads; all cores by default. The results do not depend on it.
        progress : bool, optional
            By default, a progress bar appears after two seconds in a terminal or a notebook. False
            turns it off. True shows it at once, wherever the output goes.

        Returns
        -------
        ClusterKernelRegResults
            Or `ResultsByLevel` if the model has ``by``. With ``effect_of`` they are
            `EffectResults`, and `EffectsByLevel` for ``by`` or several arms. A list of quantiles
            gives `QuantileResults`.
        """
        request = RegressionRequest(
            bw=bw,
            adjust=adjustment("bw_adjust", bw_adjust),
            bias=bias,
            cov_type=cov_type,
            cov_term=cov_term,
            form=form,
            ties=ties,
            bw_window=bw_window,
            bw_grid=bw_grid,
            bw_density=bw_density,
            bw_variance=bw_variance,
            bw_pair=bw_pair,
            at=at,
            approximate=true_or_false("approximate", approximate),
            n_jobs=n_jobs,
            progress=progress,
        )
        if "quantile" not in self._options:
            return results_of(self, self._fit_one(self._sample, request))
        parts = []
        for level in self._options["quantile"]:
            own = request.for_quantile(level, bool(self._sample.levels))
            parts.append(self._fit_one(self._sample.at_quantile(level), own))
        return results_of(self, Quantiles.of(parts))

    def _fit_one(self, sample: ModelSample, request: RegressionRequest) -> Fitted | Levels:
        """Fit the model's rows under one loss."""
        asked = [
            request.for_level(sample, level).settled(sample, self._degree)
            for level in sample.levels or [None]
        ]
        if all(each.chooses_for_itself(sample) for each in asked):
            with runtime(request.n_jobs, request.progress):
                sample = with_heaps_apart(sample, self._degree + (asked[0].bias == "robust"))
        fitter = (QuantileFitter if sample.quantile else Fitter)(sample, self._kernel, self._degree)
        return fit_each(lambda part, number: fitter.fit(part, asked[number]), sample)


KINDS[QuantileCurve.kind] = Kind(ClusterKernelReg, QuantileCurve, ClusterKernelRegResults)
