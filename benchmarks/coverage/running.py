"""The command line of a study, and the storing of its results."""

import argparse
from pathlib import Path

import joblib
import pandas as pd


def study_parser(description, parts):
    """Return a parser that takes which of the `parts` to run, and how."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--draws", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("docs/results"))
    return parser


def store(jobs, args, name):
    """Run the jobs, each of which gives a row, and save the table as each one finishes."""
    rows = []
    for row in joblib.Parallel(args.jobs, return_as="generator")(jobs):
        rows.append(row)
        pd.DataFrame(rows).to_csv(
            args.out / f"coverage_{name}.csv", index=False, float_format="%.5g"
        )
