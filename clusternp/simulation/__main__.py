"""Reproduce the simulation tables of Shimizu's Nonparametric Regression under Cluster Sampling."""

import argparse

from clusternp.simulation.paper import reproduce_paper

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m clusternp.simulation", description=__doc__)
    parser.add_argument("folder", help="where the CSV files go")
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--checkpoints", help="a folder from which an interrupted run resumes")
    parser.add_argument("--n-jobs", type=int, help="worker processes (default: all cores)")
    reproduce_paper(**vars(parser.parse_args()))
