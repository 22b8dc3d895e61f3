"""The paper's TV column with a solver that stops early, saved for the experiments."""

import argparse
from pathlib import Path

from tqdm import tqdm

from partrec._core.writing import replacing
from partrec._paper.protocols import SETTINGS, run_stopped, write_rows

SAVED = Path(__file__).parents[1] / "nbs" / "results" / "experiments-stopped.csv"
STEPS = (30, 100, None)  # None is the exact solver


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50, help="data sets a setting")
    parser.add_argument("-o", "--output", type=Path, default=SAVED, help="a CSV file")
    args = parser.parse_args()
    if args.draws < 1:
        parser.error(f"--draws is {args.draws}: give 1 or more.")
    if not args.output.parent.is_dir():
        parser.error(f"There is no folder {args.output.parent}: make it first.")
    trials = [
        (k, sigma, draw, steps)
        for steps in STEPS
        for draw in range(args.draws)
        for k, sigma in SETTINGS
    ]
    rows = sorted(run_stopped(*trial) for trial in tqdm(trials))
    with replacing(args.output) as path:
        write_rows(path, rows)
    print(f"Wrote {args.output}")


if __name__ == "__main__":
    main()
