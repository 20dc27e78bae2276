"""The regression discontinuity model."""

from typing import Any, Generic, TypeAlias, TypedDict, Unpack, overload

from clusternp._options import (
    CutoffBias,
    Missing,
    Treated,
    adjustment,
    choose,
    finite_number,
    finite_numbers,
    strict_keywords,
)
from clusternp._typing import Column, Length
from clusternp.cutoff.data.building import build_design, check_design
from clusternp.cutoff.data.covariates import snapshot
from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.estimators.assignment import check_rows_at_cutoff
from clusternp.cutoff.estimators.fit import CutoffFit, check_window, tuner_of
from clusternp.cutoff.estimators.levels import CutoffLevels
from clusternp.cutoff.levels import ClusterRDByLevel
from clusternp.cutoff.report.notes import fit_doubts
from clusternp.cutoff.results import ClusterRDResults
from clusternp.cutoff.storage import design_from, design_state
from clusternp.data import inputs
from clusternp.data.cleaning import split_levels
from clusternp.data.dependence.arguments import Serial, Spatial
from clusternp.data.extras import EACH_ROW
from clusternp.engine.runtime import runtime
from clusternp.estimators.levels import for_each_level
from clusternp.exceptions import InputError
from clusternp.models.base import ResultsType
from clusternp.report.text.note import shared_once, warn_of
from clusternp.storage.migration.pickles import model_state
from clusternp.storage.state import State

CutoffResults: TypeAlias = ClusterRDResults["ClusterRD[CutoffResults]"]
CutoffsByLevel: TypeAlias = ClusterRDByLevel["ClusterRD[CutoffsByLevel]"]


class _Options(TypedDict, total=False):
    """The keywords that make no difference to the type of the results."""

    cutoff: Any
    treated: Treated
    treatment: Any
    deriv: int
    donut: Length
    controls: Any
    absorb: Any
    weights: Any
    strata: Any
    fpc: Any
    dependence: Spatial | Serial | None
    missing: Missing


def _design(
    given: inputs.Inputs, missing: str, cutoff: Any, treated: Any, deriv: Any, donut: Any
) -> Discontinuity:
    # No fit has said yet whether it wants a progress bar.
    with runtime(None, False):
        design = build_design(given, missing, cutoff, treated, deriv, donut)
        check_rows_at_cutoff(design)
        split_levels(design.sample)
        for_each_level(design.sample, lambda number: check_design(design.by_level[number]))
    return design


def _curvatures(design: Discontinuity, curvature: Any) -> list[float]:
    if curvature is None:
        return []
    values = finite_numbers("curvature", curvature)
    if not 1 <= len(values) <= len(design.outcomes):
        wanted = "the outcome's M, or its and the treatment's" if design.fuzzy else "one number"
        raise InputError(f"curvature={curvature!r}: give {wanted}.")
    return [finite_number("curvature", value, least=0) for value in values]


class ClusterRD(Generic[ResultsType]):
    r"""Regression discontinuity for rows that come in clusters.

    With :math:`x` measured from the cutoff, the jump is :math:`q(0)` for the polynomials :math:`p`
    and :math:`q` that minimise

    .. math:: \sum_i w_i \left(1 - \frac{|x_i|}{h}\right)_+
              \left(y_i - p(x_i) - T_i\, q(x_i) - z_i'\beta - \text{effects}\right)^2,

    where :math:`T_i` is one on the treated side.

    Parameters
    ----------
    endog : array_like
        The outcome.
    running : array_like
        The running variable. If it holds dates or times, so does `cutoff`, and distances are
        durations or numbers of days.
    groups : array_like, optional
        Each row's cluster, or two columns for two-way clusters. By default each row is its own.
        Pandas inputs are aligned by index, others by position.
    cutoff : float or date
    treated : {">=", ">", "<=", "<"}
        How the treated rows compare with the cutoff, which also places the rows on it. Every jump
        is the treated side less the other.
    treatment : array_like, optional
        What was received, in a fuzzy design: numbers, true and false, or an ordered category of two
        labels. The effect is then the outcome's jump over the treatment's.
    deriv : {0, 1}
        1 is a kink design, which estimates the change in slope, :math:`q'(0)`.
    donut : float
        Rows closer than this to the cutoff are left out of the fit.
    controls : array_like or frame, optional
        Variables :math:`z`, each with one coefficient for both sides.
    absorb : array_like or frame, optional
        One column of ids for each fixed effect.
    weights : array_like, optional
        Sampling weights. Their scale is irrelevant, and a zero drops the row.
    strata, fpc, dependence
        As for `ClusterKernelReg`.
    missing : {"drop", "raise"}
    by : array_like, optional
        Estimate an effect for each level of this discrete variable. Each level has its own window,
        and its own coefficients for any controls and effects.

    References
    ----------
    Armstrong, T. B. and Kolesár, M. (2020), for the curvature and the bias bound.

    Examples
    --------
    >>> from clusternp import ClusterRD, datasets
    >>> data = datasets.load_scholarships()
    >>> ClusterRD.from_formula("grade ~ score", data, groups="school", cutoff=60).fit().n_groups
    80
    """

    _design: Discontinuity
    _data: Any = None

    @overload
    def __init__(
        self: "ClusterRD[CutoffResults]",
        endog: Any,
        running: Any,
        groups: Any = None,
        *,
        by: None = None,
        **options: Unpack[_Options],
    ) -> None: ...

    @overload
    def __init__(
        self: "ClusterRD[CutoffsByLevel]",
        endog: Any,
        running: Any,
        groups: Any = None,
        *,
        by: Column,
        **options: Unpack[_Options],
    ) -> None: ...

    @strict_keywords
    def __init__(
        self,
        endog: Any,
        running: Any,
        groups: Any = None,
        *,
        cutoff: Any = 0.0,
        treated: Treated = ">=",
        treatment: Any = None,
        deriv: int = 0,
        donut: Length = 0.0,
        controls: Any = None,
        absorb: Any = None,
        weights: Any = None,
        strata: Any = None,
        fpc: Any = None,
        dependence: Spatial | Serial | None = None,
        missing: Missing = "drop",
        by: Any = None,
    ) -> None:
        given = inputs.from_arrays(
            endog,
            running,
            True,
            "running",
            groups=EACH_ROW if groups is None else groups,
            treatment=treatment,
            controls=controls,
            absorb=absorb,
            weights=weights,
            strata=strata,
            fpc=fpc,
            dependence=dependence,
            by=by,
        )
        self._design = _design(given, missing, cutoff, treated, deriv, donut)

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
    ) -> "ClusterRD[CutoffResults]": ...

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
    ) -> "ClusterRD[CutoffsByLevel]": ...

    @classmethod
    @strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        groups: Any = None,
        *,
        cutoff: Any = 0.0,
        treated: Treated = ">=",
        treatment: Any = None,
        deriv: int = 0,
        donut: Length = 0.0,
        controls: Any = None,
        absorb: Any = None,
        weights: Any = None,
        strata: Any = None,
        fpc: Any = None,
        dependence: Spatial | Serial | None = None,
        subset: Any = None,
        missing: Missing = "drop",
        by: Any = None,
    ) -> "ClusterRD[Any]":
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            The outcome and the running variable, as in ``"y ~ x"``. It is Python code: use only
            formulas you trust.
        data : frame or dict, optional
            Names not found here are looked up where the call stands.
        groups, treatment, weights, by : str or array_like, optional
            A column's name, or its values. `groups` takes two for two-way clusters, and
            ``"state:county"`` for a cluster per combination.
        cutoff, donut : float
            On the scale of the formula's term: for ``np.log(x)``, in logs.
        controls, absorb, subset, strata, fpc, dependence
            As for `ClusterKernelReg.from_formula`.
        treated, deriv, missing
            As for the class.

        Returns
        -------
        ClusterRD
        """
        given = inputs.from_formula(
            formula,
            data,
            subset,
            True,
            groups=EACH_ROW if groups is None else groups,
            treatment=treatment,
            controls=controls,
            absorb=absorb,
            weights=weights,
            strata=strata,
            fpc=fpc,
            dependence=dependence,
            by=by,
        )
        return model_for(
            _design(given, missing, cutoff, treated, deriv, donut), snapshot(data), cls
        )

    def __getstate__(self) -> State:
        # The data are left out, since they may hold rows and columns that the model does not use.
        return design_state(self._design)

    def __setstate__(self, pickled: State) -> None:
        self._design = design_from(model_state(CutoffFit.kind, pickled))

    def __deepcopy__(self, memo: Any = None) -> "ClusterRD[Any]":
        # Nothing in a model can change, so a copy may share all of it.
        return model_for(self._design, self._data, type(self))

    __copy__ = __deepcopy__

    @property
    def cutoff(self) -> Any:
        """The cutoff."""
        return self._design.ruler.shown_one(self._design.cutoff)

    @property
    def nobs(self) -> int:
        """The number of rows kept, outside any donut."""
        return len(self._design.sides)

    @property
    def n_groups(self) -> int:
        """The number of clusters among them; with two-way clusters, of the first way."""
        return len(self._design.sides.ways[0].sizes)

    def __repr__(self) -> str:
        design = self._design
        return (
            f"<ClusterRD: {design.sample.y_name} ~ {design.running_name} at "
            f"{design.ruler.text(design.cutoff, 6)}, "
            f"{self.nobs} rows in {self.n_groups} clusters>"
        )

    @strict_keywords
    def fit(
        self,
        half_width: Length | None = None,
        bias: CutoffBias | None = None,
        curvature: float | tuple[float, float] | None = None,
        *,
        bw_adjust: float = 1.0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ResultsType:
        r"""Choose the window and estimate the effect.

        Parameters
        ----------
        half_width : float, optional
            How far from the cutoff rows get weight. It is used as it is, for every interval. By
            default the local linear fit takes the :math:`h` that minimises its worst squared bias
            plus its clustered variance, and the robust fit takes :math:`2.5 h`.
        bias : {"robust", "bound", "ignore"}, optional
            "robust" reports a local quadratic. "bound" reports the local linear fit, and widens its
            interval to allow for any curve within `curvature`. "ignore" reports that fit with a
            plain t interval. For a kink, every degree is one higher. The default is "robust", or
            "bound" if the running variable has too few values for the window to be narrow enough.
        curvature : float or (float, float), optional
            M, the largest absolute second derivative on either side; for a kink, the third. By
            default that of a quartic fitted to each side. A second number is the treatment's.
        bw_adjust : float
            Multiply the half-width of every interval by this. The bias bound holds at any.
        n_jobs, progress
            As for `ClusterKernelReg.fit`.

        Returns
        -------
        ClusterRDResults
            Or `ClusterRDByLevel` if the model has ``by``.
        """
        whole, named = self._design, None if bias is None else choose("bias", bias, CutoffBias)
        width = whole.half_width(half_width)
        given, adjust = _curvatures(whole, curvature), adjustment("bw_adjust", bw_adjust)

        def fit_of(design: Discontinuity) -> CutoffFit:
            with runtime(n_jobs, progress):
                tuner = tuner_of(design)
                chosen = named or tuner.default_bias(given)
                tuning = tuner.tune(chosen, width, given, adjust)
            fit = CutoffFit(
                design,
                chosen,
                tuning,
                half_width_given=width is not None,
                curvatures_given=len(given),
                n_jobs=n_jobs,
                progress=progress,
                adjust=adjust,
                bias_given=named is not None,
            )
            check_window(fit)
            return fit

        fitted: CutoffFit | CutoffLevels
        if whole.sample.levels:
            fits = for_each_level(whole.sample, lambda number: fit_of(whole.by_level[number]))
            fitted = CutoffLevels(whole.sample, fits, whole)
            warn_of(shared_once(fitted.names, [*map(fit_doubts, fits)]))
        else:
            fitted = fit_of(whole)
            warn_of(fit_doubts(fitted))
        return cutoff_results(self, fitted, self._data)


def model_for(
    design: Discontinuity, data: Any, kind: type[ClusterRD[Any]] = ClusterRD
) -> ClusterRD[Any]:
    """Build a model from a finished design, which its constructor does not take."""
    model = kind.__new__(kind)
    vars(model).update(_design=design, _data=data)
    return model


def cutoff_results(model: ClusterRD[Any], fitted: CutoffFit | CutoffLevels, data: Any) -> Any:
    """Wrap a fitted value for users. Each level gets a model of its own rows."""
    if isinstance(fitted, CutoffFit):
        return ClusterRDResults(model, fitted, data, model_for)
    each = [cutoff_results(model_for(fit.design, data), fit, data) for fit in fitted.fits]
    return ClusterRDByLevel(model, fitted, each)
