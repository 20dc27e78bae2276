"""A survey's strata, counted before any row is left out."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats, Ints
from clusternp.data.dependence.linking import per_cluster
from clusternp.data.ids import as_read
from clusternp.data.named import Ids, Numbers
from clusternp.dependence.strata import Strata
from clusternp.exceptions import InputError

# Ids restart in each stratum if, on average, this share of a stratum's ids are among the first
# ones. Less would take clusters that really cross strata for such ids, and more would refuse a
# survey in which a few clusters did not respond.
_RESTARTING = 0.75


def _ranks(labels: pd.Index) -> Floats:
    """Count ids from the first, as numbering would give them: "psu9" comes before "psu10"."""
    if labels.dtype.kind in "iuf":
        return labels.to_numpy(float) - float(labels.min())
    texts = np.array([as_read(label) for label in labels])
    return np.lexsort([texts, np.char.str_len(texts)]).argsort()


def _stratum_of_each(groups: Ids, strata: Ids) -> Ints:
    """Return a stratum that each id has rows in, or -1. A last entry serves the missing ids."""
    found = np.full(len(groups.labels) + 1, -1)
    np.maximum.at(found, groups.codes, strata.codes)
    found[-1] = -1
    return found


def _check_restarting(groups: Ids, strata: Ids, row: int, other: int) -> None:
    """Refuse ids that cross strata, as that of a `row` does, unless they restart in each."""
    known, count = (groups.codes >= 0) & (strata.codes >= 0), len(groups.labels)
    stratum, cluster = np.divmod(pd.unique((strata.codes * count + groups.codes)[known]), count)
    used, cluster = np.unique(cluster, return_inverse=True)
    sampled = np.bincount(stratum)[stratum]
    if (
        np.average(_ranks(groups.labels[used])[cluster] < sampled, weights=1 / sampled)
        < _RESTARTING
    ):
        first, second = strata.labels[[strata.codes[row], other]].tolist()
        raise InputError(
            f"The cluster {groups.labels[groups.codes[[row]]].tolist()[0]!r} of {groups.name!r} "
            f"lies in two strata of {strata.name!r}, {first!r} and {second!r}. A cluster is "
            "sampled in one stratum, so correct those rows. If the same id names different "
            f"clusters, give groups='{strata.name}:{groups.name}'."
        )


def _shares_sampled(fpc: Numbers, strata: Ids, sampled: Ints) -> Floats:
    """Read each stratum's number of clusters in the population, or the share that was sampled."""

    def refusal(faulty: Bools, cause: str) -> InputError:
        code = int(faulty.argmax())
        where = f" in the stratum {strata.labels[[code]].tolist()[0]!r}" if len(sampled) > 1 else ""
        facts = {"low": low[code], "high": high[code], "sampled": sampled[code]}
        return InputError(
            f"fpc={fpc.name!r}{where} {cause.format(**facts)}. Give each stratum's number of "
            "clusters in the population, or else the share of them that was sampled."
        )

    (low, high), known = np.full((2, len(sampled)), np.nan), strata.codes >= 0
    np.fmin.at(low, strata.codes[known], fpc.values[known])
    np.fmax.at(high, strata.codes[known], fpc.values[known])
    low[sampled == 0] = high[sampled == 0] = 0
    if np.isnan(low).any():
        raise refusal(np.isnan(low), "is missing")
    if (low < 0).any():
        raise refusal(low < 0, "is {low:g}")
    if (varies := high > low * (1 + 1e-6)).any():
        raise refusal(varies, "varies from {low:g} to {high:g}")
    if high.max() > 1 and (too_few := high < sampled * (1 - 1e-6)).any():
        raise refusal(too_few, "is {high:g}, below the {sampled} clusters that were sampled")
    shares = high if high.max() <= 1 else (sampled / high.clip(min=1)).clip(max=1)
    if (shares[sampled > 0] == 1).all():
        raise refusal(sampled > 0, "says that every cluster was sampled, as it does everywhere")
    return shares


@dataclass(frozen=True, eq=False)
class Survey:
    """A `Linking` with each row's cluster and stratum, and a `rule` that has no clusters yet."""

    groups: Ids
    stratum: Ints
    rule: Strata

    way: ClassVar[int] = 0

    @classmethod
    def of(cls, groups: Ids, given: Ids | None, fpc: Numbers | None) -> "Survey":
        """Read the design from all the rows. Without strata, they are in one."""
        strata = given or Ids("", np.zeros(len(groups.codes), np.int64), pd.RangeIndex(1), None)
        owner = _stratum_of_each(groups, strata)
        if (crossing := (owner[groups.codes] > strata.codes) & (strata.codes >= 0)).any():
            row = int(crossing.argmax())
            _check_restarting(groups, strata, row, owner[groups.codes[row]])
            groups = Ids.combined([strata, groups])
            owner = _stratum_of_each(groups, strata)
        sampled = np.bincount(owner[owner >= 0], minlength=len(strata.labels))
        used = sampled > 0
        if given is not None and sampled.max(initial=0) == 1:
            raise InputError(
                f"Every stratum of {strata.name!r} has one cluster of {groups.name!r}. Check that "
                "strata= and groups= are not swapped, or merge similar strata in pairs."
            )
        shares = np.zeros(len(sampled))
        if fpc is not None and used.any():
            shares = _shares_sampled(fpc, strata, sampled)
        names = given.name if given else None, fpc.name if fpc else None
        rule = Strata(*names, np.empty(0, np.int64), sampled[used], shares[used])
        return cls(groups, np.r_[used.cumsum() - 1, -1][strata.codes], rule)

    def take(self, chosen: Ints) -> "Survey":
        """Select the rows of a domain."""
        groups = replace(self.groups, codes=self.groups.codes[chosen])
        return Survey(groups, self.stratum[chosen], self.rule)

    @property
    def gaps(self) -> list[tuple[str, Bools]]:
        return [(str(self.rule.name), self.stratum < 0)]

    @property
    def notes(self) -> list[str]:
        return []

    def dependence(self, kept: Bools, clusters: Grouping) -> Strata:
        return replace(self.rule, stratum=per_cluster(self.stratum[kept], clusters))
