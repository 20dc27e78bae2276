"""compare_fits with slopes, a reference point, controls and effects."""

import numpy as np
import pytest

from clusternp import ClusterKernelReg, compare_fits
from clusternp.exceptions import InputError
from tests.samples import panel, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = panel(units=40).assign(level=lambda d: np.exp(d.x))
AT = {"level": [0.5, 2]}


def fit(**options):
    return ClusterKernelReg.from_formula("y ~ np.log(level)", DATA, "g", **options).fit("adaptive")


FITS = [fit(), fit(controls="z"), fit(controls="z + C(kind)", absorb=["g", "t"])]


@pytest.mark.parametrize(
    ("options", "title"),
    [
        ({"deriv": 1}, "Slopes at chosen points"),
        ({"deriv": 1, "units": "original"}, "Slopes at chosen points"),
        ({"relative_to": {"level": 1}}, "Estimates at chosen points, relative to level = 1"),
        ({"relative_to": 0}, "Estimates at chosen points, relative to np.log(level) = 0"),
    ],
)
def test_the_cells_are_the_predictions(options, title):
    table = compare_fits(FITS, AT, **options)
    rows = table.tables[0].data
    for column, res in enumerate(FITS, 1):
        found = res.get_prediction(AT, **options)
        cells = [
            (f"{m:.3f}", f"({se:.3f})") for m, se in zip(found.predicted, found.se, strict=True)
        ]
        assert [row[column] for row in rows[1:5]] == [*cells[0], *cells[1]]
    assert str(table).split("\n")[0].strip() == title
    slope_in = "level" if "units" in options else "np.log(level)"
    assert (["Slope in", *[slope_in] * 3] in rows) == ("deriv" in options)


def test_controls_and_effects_have_their_lines():
    rows = compare_fits(FITS, AT, stars=True).tables[0].data
    assert rows[5:11] == [
        ["z", "", *(f"{res.params['z']:.3f}***" for res in FITS[1:])],
        ["", "", *(f"({res.bse['z']:.3f})" for res in FITS[1:])],
        ["C(kind)", "No", "No", "Yes"],
        ["Controls", "No", "Yes", "Yes"],
        ["g fixed effects", "No", "No", "Yes"],
        ["t fixed effects", "No", "No", "Yes"],
    ]
    assert compare_fits(FITS, AT, coefficients=False).tables[0].data[5:8] == rows[8:11]
    assert compare_fits(FITS[:1], AT).tables[0].data[5][0] == "Rows"


def test_a_bad_format_is_named():
    with pytest.raises(InputError, match="float_format"):
        compare_fits(FITS, AT, float_format="{:.2f}")


def test_a_bare_reference_is_refused_where_it_would_mean_two_things():
    levels = ClusterKernelReg.from_formula("y ~ level", DATA, "g").fit(1.0)
    with pytest.raises(InputError, match="relative_to as a dict"):
        compare_fits([FITS[0], levels], AT, relative_to=1)


def test_without_points_the_fits_are_compared_at_the_firsts():
    first = FITS[0].get_prediction().predicted[0]
    assert compare_fits(FITS[:2]).tables[0].data[1][1] == f"{first:.3f}"
    other = fit(subset=DATA.g > 9)
    assert (
        compare_fits([FITS[0], other]).tables[0].data[1][2]
        == f"{other.predict(FITS[0].grid)[0]:.3f}"
    )
