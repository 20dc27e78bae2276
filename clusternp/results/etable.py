"""Results as a column of ``maketables.ETable``, through that package's protocol."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from clusternp._grouping import Grouping
from clusternp.data.sample import Sample

_COLUMNS = {"estimate": "b", "se": "se", "statistic": "t", "pvalue": "p"}


def column_facts(sample: Sample, effects: Sequence[Grouping], estimator: str) -> dict[str, Any]:
    """Return what a table says above and below a column's numbers, as plain values."""
    ways = sample.clusterings
    return {
        "outcome": sample.y_name,
        "effects": " + ".join(effect.name for effect in effects),
        "N": len(sample),
        "n_clusters": min(len(way.sizes) for way in ways),
        "se_type": f"by: {'+'.join(way.name for way in ways)}",
        "Estimator": estimator,
    }


class InETable:
    """Gives ``maketables`` the rows of `_column`, and the `column_facts` in `_facts`."""

    def _column(self, alpha: float) -> pd.DataFrame:
        """Return the rows, as `Contrast.summary_frame` does."""
        raise NotImplementedError

    def _facts(self) -> Mapping[str, Any]:
        raise NotImplementedError

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        table = self._column(0.05)[list(_COLUMNS)].rename(columns=_COLUMNS)
        for level, alpha in (95, 0.05), (90, 0.1):
            limits = self._column(alpha)[["ci_lower", "ci_upper"]].to_numpy()
            table[[f"ci{level}l", f"ci{level}u"]] = limits
        return table.rename_axis("Coefficient")

    @property
    def __maketables_depvar__(self) -> str:
        return str(self._facts().get("outcome", ""))

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return self._facts().get("effects") or None

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        # A table takes its rows' labels from its first column alone, so these keys are labels.
        return [key for key in self._facts() if key[0].isupper()]

    def __maketables_stat__(self, key: str) -> Any:
        return self._facts().get(key)
