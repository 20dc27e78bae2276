"""What summaries and plots show of an adaptive window."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg, compare_fits
from clusternp.exceptions import InputError
from tests.adaptive.test_window import DATA, G, X, Y
from tests.samples import heaped_at_zero, tolerate_thin_data

pytestmark = tolerate_thin_data


@pytest.mark.parametrize(
    ("kernel", "name", "scale"), [("biweight", "Half-width", 7**0.5), ("gaussian", "Bandwidth", 1)]
)
def test_the_summary_and_the_plot_give_the_same_range(kernel, name, scale):
    res = ClusterKernelReg(Y, X, G, kernel=kernel).fit("adaptive")
    (axis,) = res.plot_window().axes
    x, size = axis.lines[0].get_data()
    assert_allclose(size, scale * res.bw_at(x)[:, 0])
    assert size.max() > 2 * size.min() and axis.get_ylabel().startswith(name.lower())
    facts = dict(map(tuple, res.summary().tables[0].data))
    assert facts[name] == f"{size.min():.4g} to {size.max():.4g}"
    assert res.summary().tables[1].data[0] == ["x", "estimate", "std err", "95% jackknife", "df"]
    assert f"adaptive, {np.median(res.bw_at(res._fitted.sample.x)):.4g}" in str(
        compare_fits([res], [1.0])
    )


def test_the_criterion_is_plotted_with_its_minimum_and_the_choice():
    res = ClusterKernelReg(Y, X, G).fit("adaptive")
    curve, selected, least = res.plot_cv().axes[0].lines
    search = res.bandwidth
    assert_allclose(curve.get_data(), [search.grid, search.criterion])
    assert selected.get_xdata()[0] == res.bw
    assert least.get_xdata()[0] == search.grid[search.criterion.argmin()]
    wide, narrow = res.plot_bandwidths().axes[0].lines
    assert not np.allclose(wide.get_ydata(), narrow.get_ydata())


def test_each_level_has_its_own_window():
    res = ClusterKernelReg.from_formula("y ~ x", DATA, groups="g", by="arm").fit("adaptive")
    for line, fit in zip(res.plot_window().axes[0].lines, res.values(), strict=True):
        assert_allclose(line.get_ydata(), 5**0.5 * fit.bw_at(line.get_xdata())[:, 0])
    with pytest.raises(InputError, match="one regressor"):
        ClusterKernelReg.from_formula("y ~ x + z", DATA, groups="g").fit(1).plot_window()


def drawn_segments(line):
    x, y = line.get_data()
    return np.c_[x[:-1], x[1:]][np.isfinite(y[:-1] + y[1:])]


@pytest.mark.parametrize("bw", ["adaptive", 5.0])
def test_no_line_crosses_a_gap_and_a_lone_value_is_a_mark(bw):
    y, x, groups = heaped_at_zero()
    model, start = ClusterKernelReg(y, x, groups, separate=[]), np.quantile(x[x > 0], 0.025)
    res = model.fit(bw)
    (axis,) = res.plot_fit(band=True, rng=0).axes
    lines = {line.get_label(): line for line in axis.lines}
    assert drawn_segments(axis.lines[0]).min() == start
    assert_allclose(lines["lone value"].get_data(), [[0], res.predict([0])])
    arms = ClusterKernelReg(y, x, groups, by=groups % 2).fit(bw)
    assert drawn_segments(arms.plot_difference(1, 0, rng=0).axes[0].lines[0]).min() > 7.5


def test_a_separate_value_is_a_mark_with_its_interval_and_not_part_of_the_line():
    x = np.where(np.arange(len(X)) % 4, X, 1.0)
    res = ClusterKernelReg(Y + 3 * (x == 1), x, G, separate=1).fit("adaptive")
    (axis,), own = res.plot_fit().axes, res.get_prediction([1])
    curve, *_, mark = axis.lines
    assert np.abs(np.diff(curve.get_ydata())).max() < 0.5
    assert mark.get_label() == "separate mean" and mark.get_ydata() == own.predicted
    assert_allclose(axis.collections[-1].get_segments()[0][:, 1], own.conf_int()[0])
    assert "separate mean" not in res.plot_fit(deriv=1).axes[0].get_legend_handles_labels()[1]
    assert len(res.plot_fit(at=[1.0]).axes[0].lines[0].get_xdata()) == 0
