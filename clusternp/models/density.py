"""The density model."""

from typing import Any, TypeAlias, TypedDict, Unpack, overload

from clusternp._options import DensityBias, DensityCovType, Missing, choose, strict_keywords
from clusternp._typing import Column
from clusternp.bandwidth.arguments import parse_window
from clusternp.bandwidth.selection import bandwidth_to_use, choose_bias, select_for_density
from clusternp.data import inputs
from clusternp.data.cleaning import build_sample
from clusternp.data.sample import Sample
from clusternp.engine.runtime import runtime
from clusternp.estimators.density import Density
from clusternp.models.base import Model, ResultsType, model_of, points_to_report, warn_of_search
from clusternp.results.density import ClusterKDEResults
from clusternp.results.levels import ResultsByLevel

DensityResults: TypeAlias = ClusterKDEResults["ClusterKDE[DensityResults]"]
DensityByLevel: TypeAlias = ResultsByLevel["ClusterKDE[DensityByLevel]", DensityResults]


class _Options(TypedDict, total=False):
    """The keywords that make no difference to the type of the results."""

    missing: Missing
    weights: Any
    kernel: str
    cluster_level: Any


class ClusterKDE(Model[ResultsType], estimator=Density, results=ClusterKDEResults):
    r"""Kernel density estimation for rows that come in clusters.

    .. math:: \hat f(x) = \frac{1}{n h^d} \sum_i w_i K\left(\frac{X_i - x}{h}\right)

    Parameters
    ----------
    exog : array_like
        The variables, one column each.
    groups, missing, weights, kernel, cluster_level, by
        As for `ClusterKernelReg`.

    Examples
    --------
    >>> from clusternp import ClusterKDE, datasets
    >>> data = datasets.load_village_survey()
    >>> ClusterKDE.from_formula("~ log_income", data, groups="village").fit().bandwidth.method
    'cr-cv'
    """

    @overload
    def __init__(
        self: "ClusterKDE[DensityResults]",
        exog: Any,
        groups: Any = None,
        *,
        by: None = None,
        **options: Unpack[_Options],
    ) -> None: ...

    @overload
    def __init__(
        self: "ClusterKDE[DensityByLevel]",
        exog: Any,
        groups: Any = None,
        *,
        by: Column,
        **options: Unpack[_Options],
    ) -> None: ...

    @strict_keywords
    def __init__(
        self,
        exog: Any,
        groups: Any = None,
        *,
        missing: Missing = "drop",
        weights: Any = None,
        kernel: str = "epanechnikov",
        cluster_level: Any = None,
        by: Any = None,
    ) -> None:
        given = inputs.from_arrays(None, exog, False, groups=groups, weights=weights, by=by)
        self._set_up(build_sample(given, missing, cluster_level), kernel)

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
        **options: Unpack[_Options],
    ) -> "ClusterKDE[DensityResults]": ...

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
        **options: Unpack[_Options],
    ) -> "ClusterKDE[DensityByLevel]": ...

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
        kernel: str = "epanechnikov",
        cluster_level: Any = None,
        by: Any = None,
    ) -> "ClusterKDE[Any]":
        """Build the model from a formula with no outcome, such as ``"~ x1 + x2"``.

        Parameters
        ----------
        formula, data, groups, subset, missing, weights, kernel, cluster_level, by
            As for `ClusterKernelReg.from_formula`.

        Returns
        -------
        ClusterKDE
        """
        given = inputs.from_formula(
            formula, data, subset, False, groups=groups, weights=weights, by=by
        )
        return model_of(cls, build_sample(given, missing, cluster_level), {"kernel": kernel})

    @strict_keywords
    def fit(
        self,
        bw: Any = "cr-cv",
        *,
        bias: DensityBias | None = None,
        cov_type: str = "cluster",
        bw_window: Any = None,
        bw_grid: Any = None,
        at: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ResultsType:
        r"""Choose the bandwidth and estimate the density.

        Parameters
        ----------
        bw : {"cr-cv", "cv", "reference"}, float, sequence or dict
            "cr-cv" minimises :math:`\int \hat f^2 - \frac{2}{n} \sum_i \hat f_{-g}(X_i)`, where
            :math:`\hat f_{-g}` leaves out row i's cluster; "cv" leaves out the row alone.
            "reference" (or "rot") is optimal for a normal density.
        bias : {"undersmooth", "ignore"}, optional
            By default "undersmooth" for a selected bandwidth and "ignore" for a given one.
        cov_type : {"cluster"}
        bw_window : (low, high) or one pair per variable, optional
            The range reported and plotted. The criterion always uses every row.
        bw_grid, at, n_jobs, progress
            As for `ClusterKernelReg.fit`.

        Returns
        -------
        ClusterKDEResults
            Or `ResultsByLevel` if the model has ``by``.
        """
        kernel, handling = self._kernel, choose_bias(bias, bw, DensityBias)
        cov_type = choose("cov_type", cov_type, DensityCovType)

        def fit_one(sample: Sample) -> Density:
            window = parse_window(sample, bw_window)
            grid = points_to_report(sample, at, window)
            with runtime(n_jobs, progress):
                choice = select_for_density(sample, kernel, bw, window, bw_grid)
            warn_of_search(choice)
            # Like a local line, a density needs its window to reach the neighbouring values.
            used, choice = bandwidth_to_use(sample, kernel, 1, choice, handling)
            return Density(
                sample=sample,
                kernel=kernel,
                choice=choice,
                bw=used,
                bias=handling,
                cov_type=cov_type,
                grid=grid,
                default_grid=at is None,
                n_jobs=n_jobs,
                progress=progress,
            )

        return self._fit_each(fit_one)
