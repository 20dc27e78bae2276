"""From ``strata``, ``fpc`` and ``dependence`` to the rules that link the clusters."""
