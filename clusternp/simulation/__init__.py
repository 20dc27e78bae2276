"""Designs with a known curve, and Monte Carlo studies of them."""

from clusternp.simulation.designs import Design, clustered_design, paper_design
from clusternp.simulation.paper import reproduce_paper
from clusternp.simulation.runner import monte_carlo
from clusternp.simulation.studies import bandwidth_study, coverage_study

__all__ = [
    "Design",
    "bandwidth_study",
    "clustered_design",
    "coverage_study",
    "monte_carlo",
    "paper_design",
    "reproduce_paper",
]
