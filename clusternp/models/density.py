"""The density model."""

from typing import Any, TypeAlias, TypedDict, Unpack, overload

from numpy.typing import NDArray

from clusternp._options import (
    Bias,
    Missing,
    adjustment,
    strict_keywords,
    true_or_false,
)
from clusternp._typing import Column
from clusternp.data import inputs
from clusternp.data.bounds import parse_bounds, shown_bounds
from clusternp.data.cleaning import build_sample
from clusternp.data.dependence.arguments import Serial, Spatial
from clusternp.data.model_sample import ModelSample
from clusternp.data.separate import with_separate
from clusternp.estimators.density import Density
from clusternp.models.base import Model, ResultsType, fit_each, model_of, results_of
from clusternp.models.density_fit import DensityRequest, fit_density, with_heaps_as_shares
from clusternp.results.density import ClusterKDEResults
from clusternp.results.levels import ResultsByLevel

DensityResults: TypeAlias = ClusterKDEResults["ClusterKDE[DensityResults]"]
DensityByLevel: TypeAlias = ResultsByLevel["ClusterKDE[DensityByLevel]", DensityResults]


class _Options(TypedDict, total=False):
    """The keywords that make no difference to the type of the results."""

    missing: Missing
    weights: Any
    strata: Any
    fpc: Any
    dependence: Spatial | Serial | None
    kernel: str
    cluster_level: Any
    bounds: Any
    separate: Any


class ClusterKDE(Model[ResultsType], estimator=Density, results=ClusterKDEResults):
    r"""Kernel density estimation for rows that come in clusters.

    .. math:: \hat f(x) = \frac{1}{n h^d} \sum_i w_i K\left(\frac{X_i - x}{h}\right)

    Parameters
    ----------
    exog : array_like
        The variables, one column each. The density of dates or times is per day.
    groups, missing, weights, strata, fpc, dependence, kernel, cluster_level, by
        As for `ClusterKernelReg`.
    bounds : (low, high), one pair per variable, or dict, optional
        Limits that the variable cannot pass, in its own scale; None for a side that has none.
        Near one, :math:`K(u)` becomes :math:`(a + b u) K(u)`, which integrates to one and has mean
        zero over the part of the window inside the bounds. Beyond one the density is zero. By
        default ``fit()`` puts one at each clear edge of the data; ``(None, None)`` forbids that.
    separate : float, sequence or dict, optional
        Heaped values of the one variable, such as ``[0]``. The estimate at each is the share of
        the rows that have it. The density of the other rows integrates to the rest. By default
        ``fit()`` separates up to five heaps; ``[]`` forbids that.

    Examples
    --------
    >>> from clusternp import ClusterKDE, datasets
    >>> data = datasets.load_village_survey()
    >>> ClusterKDE.from_formula("~ log_income", data, groups="village").fit().bandwidth.method
    'adaptive'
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
        strata: Any = None,
        fpc: Any = None,
        dependence: Spatial | Serial | None = None,
        kernel: str = "epanechnikov",
        cluster_level: Any = None,
        by: Any = None,
        bounds: Any = None,
        separate: Any = None,
    ) -> None:
        given = inputs.from_arrays(
            None,
            exog,
            False,
            groups=groups,
            weights=weights,
            strata=strata,
            fpc=fpc,
            dependence=dependence,
            by=by,
        )
        sample = with_separate(build_sample(given, missing, cluster_level), separate)
        self._set_up(sample, kernel, bounds=bounds)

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
        strata: Any = None,
        fpc: Any = None,
        dependence: Spatial | Serial | None = None,
        kernel: str = "epanechnikov",
        cluster_level: Any = None,
        by: Any = None,
        bounds: Any = None,
        separate: Any = None,
    ) -> "ClusterKDE[Any]":
        """Build the model from a formula with no outcome, such as ``"~ x1 + x2"``.

        Parameters
        ----------
        formula, data, groups, subset, missing, weights, kernel, cluster_level, by
            As for `ClusterKernelReg.from_formula`.
        strata, fpc, dependence
            As there.
        bounds, separate
            As for the class.

        Returns
        -------
        ClusterKDE
        """
        given = inputs.from_formula(
            formula,
            data,
            subset,
            False,
            groups=groups,
            weights=weights,
            strata=strata,
            fpc=fpc,
            dependence=dependence,
            by=by,
        )
        sample = with_separate(build_sample(given, missing, cluster_level), separate)
        return model_of(cls, sample, {"kernel": kernel, "bounds": bounds})

    def _set_up(self, sample: ModelSample, kernel: str, **options: Any) -> None:
        self._bounds = parse_bounds(sample, options.get("bounds"))
        super()._set_up(sample, kernel, bounds=self._bounds)

    @property
    def bounds(self) -> NDArray[Any] | None:
        """The limits of each variable, as (d, 2); or None. A missing one is infinite, or NaT."""
        return shown_bounds(self._sample, self._bounds)

    @property
    def separate(self) -> tuple[Any, ...]:
        """The values whose rows are reported as a share."""
        return tuple(map(self._sample.rulers[0].shown_one, self._sample.separate))

    @strict_keywords
    def fit(
        self,
        bw: Any = None,
        *,
        bw_adjust: float = 1.0,
        bias: Bias | None = None,
        cov_type: str = "cluster",
        bw_window: Any = None,
        bw_grid: Any = None,
        at: Any = None,
        approximate: bool = True,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ResultsType:
        r"""Choose the bandwidth and estimate the density.

        With no arguments this is the fit to report: the adaptive window, or "cr-cv" for several
        variables, with the bias corrected. Another selector, or ``bias="undersmooth"``, gives the
        paper's method.

        Parameters
        ----------
        bw : {"adaptive", "cr-cv", "cv", "reference"}, float, sequence, dict or Bandwidth
            "cr-cv" minimises :math:`\int \hat f^2 - \frac{2}{n} \sum_i \hat f_{-g}(X_i)`, where
            :math:`\hat f_{-g}` leaves out row i's cluster; "cv" leaves out the row alone.
            "reference" (or "rot") is optimal for a normal density. "adaptive" is for one
            variable: its window widens where rows are sparse. ``res.bandwidth`` repeats a fit.
        bias : {"undersmooth", "ignore", "robust"}, optional
            "robust" multiplies the kernel by the quadratic that removes its second moment. The
            default is "undersmooth" for the paper's method, "ignore" for a number, and otherwise
            "robust".
        cov_type : {"cluster"}
        bw_window : (low, high) or one pair per variable, optional
            The range reported and plotted: by default the central 95%, and on to any bound that
            the data reach. It does not affect the criterion.
        approximate : bool
            With three or more variables, compute the criterion at 10,000 of over 20,000 rows. As
            for a regression, False tries no more candidates.
        bw_adjust, bw_grid, at, n_jobs, progress
            As for `ClusterKernelReg.fit`.

        Returns
        -------
        ClusterKDEResults
            Or `ResultsByLevel` if the model has ``by``.
        """
        request = DensityRequest(
            bw=bw,
            adjust=adjustment("bw_adjust", bw_adjust),
            bias=bias,
            cov_type=cov_type,
            bw_window=bw_window,
            bw_grid=bw_grid,
            at=at,
            approximate=true_or_false("approximate", approximate),
            n_jobs=n_jobs,
            progress=progress,
        )
        sample = self._sample
        asked = [
            request.for_level(sample, level).settled(sample) for level in sample.levels or [None]
        ]
        if all(each.chooses_for_itself(sample) for each in asked):
            sample = with_heaps_as_shares(sample)

        def fit_one(part: ModelSample, number: int) -> Density:
            return fit_density(part, self._kernel, self._bounds, asked[number])

        return results_of(self, fit_each(fit_one, sample))
