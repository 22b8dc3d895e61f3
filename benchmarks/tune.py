"""Refit the Fitted constants of `recover`, or with --worth measure what each of its
rules is worth.

Each constant in turn is multiplied and divided by a step, on the same examples. A
change stays if it lowers the mean of the groups' losses by more than luck would. The
values are proposed, and no source is edited.
"""

import argparse
import inspect
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pictures
import results
from accuracy import OUT, machine, mapper, positive
from switches import MODULES, SWITCHES, replaced, value_of
from training import SIMULATED, Example, compact, simulated

GROUPS = (*SIMULATED, "real")
HELD_OUT = "held out"
# held out unless told otherwise, so that every refit is checked on a source apart
CHECK = "hela"
COLUMNS = "stage rule group examples changed loss loss_without se seconds seconds_without run".split()
Each = Callable[[Callable, list], list]
Values = dict[str, float]


def fitted() -> Values:
    """The constants that are annotated as Fitted, with their values."""
    return {
        name: getattr(module, name)
        for module in MODULES
        for name, kind in inspect.get_annotations(module).items()
        if kind == "Fitted"
    }


@contextmanager
def watching() -> Iterator[set[str]]:
    """Gather the global names that occur in the functions that are called."""
    read: set[str] = set()
    called = set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code))
    try:
        yield read
    finally:
        sys.setprofile(None)
        read.update(*(code.co_names for code in called))


def attempt(task: tuple[Example, Values]) -> tuple[float, set[str]]:
    """The loss on an example under these values, and the constants on which it
    depended.
    """
    example, values = task
    with replaced(values), watching() as read:
        return example.loss(), read


def group_weights(examples: list[Example]) -> dict[str, np.ndarray]:
    """For each group, the weights that average its examples, with every source counting
    alike.
    """
    counts = Counter((group, picture.source) for group, picture in examples)
    weights = {
        group: np.array(
            [(e.group == group) / counts[e.group, e.picture.source] for e in examples]
        )
        for group in dict.fromkeys(e.group for e in examples)
    }
    return {group: each / each.sum() for group, each in weights.items()}


def line(title: str, cells: list[str], note: str = "") -> None:
    print(f"{title:36}", *(f"{cell:>10}" for cell in cells), note, flush=True)


def search(
    examples: list[Example],
    names: list[str],
    each: Each,
    step: float,
    rounds: int = 1,
    evidence: float = 1,
) -> Values:
    """The constants that a coordinate search moves, with their new values.

    It prints every trial.
    """
    values, groups = fitted(), group_weights(examples)
    weights = np.mean([w for group, w in groups.items() if group != HELD_OUT], 0)

    def report(title: str, losses: np.ndarray, style: str, note: str = "") -> None:
        means = [100 * w @ losses for w in (*groups.values(), weights)]
        line(title, [f"{mean:{style}}" if mean else "·" for mean in means], note)

    def losses_in(outcomes: list[tuple[float, set[str]]]) -> np.ndarray:
        return np.array([loss for loss, _ in outcomes])

    line("loss, and its changes, in points", [*groups, "objective"])
    state = each(attempt, [(example, values) for example in examples])
    report("at the start", losses_in(state), ".2f")
    for name in names * rounds:
        readers = [i for i, (_, read) in enumerate(state) if name in read]
        if not readers:
            line(name, [], "no example reads it")
            continue
        better = []
        for value in (
            float(f"{values[name] * factor:.3g}") for factor in (1 / step, step)
        ):
            fresh = each(
                attempt, [(examples[i], values | {name: value}) for i in readers]
            )
            trial = list(
                (
                    dict(enumerate(state)) | dict(zip(readers, fresh, strict=True))
                ).values()
            )
            changes = losses_in(trial) - losses_in(state)
            # were the signs random
            change, luck = weights @ changes, np.linalg.norm(weights * changes)
            note = f"± {100 * luck:.2f}, {len(readers)} rerun"
            report(f"{name} {values[name]:g} → {value:g}", changes, "+.2f", note)
            if change < -evidence * luck - 1e-12:
                better.append((change, value, trial))
        if better:
            _, values[name], state = min(better, key=lambda found: found[0])
            line(f"  keeping {values[name]:g}", [])
    report("at the end", losses_in(state), ".2f")
    return {name: value for name, value in values.items() if value != value_of(name)}


def timed(example: Example) -> tuple[float, float]:
    start = time.process_time()
    return example.loss(), time.process_time() - start


def without_each(example: Example) -> list[tuple[float, float]]:
    """The loss and the time on an example: with every rule, and then without each."""
    # finds the rules that the example meets, and loads their kernels
    with watching() as met:
        example.loss()
    outcomes = [timed(example)]
    for switch in SWITCHES:
        with replaced({switch.name: switch.off}):
            outcomes.append(timed(example) if switch.name in met else outcomes[0])
    return outcomes


def worth(examples: list[Example], each: Each) -> list[dict[str, object]]:
    """A row for each rule and group, with the loss and the time with and without it.

    It prints them too.
    """
    losses, seconds = np.transpose(each(without_each, examples))
    groups, rows = group_weights(examples), []
    line("loss, and its rise without a rule", [*groups, "time"])
    line(
        "with every rule",
        [
            *(f"{100 * w @ losses[0]:.1f}" for w in groups.values()),
            f"{seconds[0].sum():.1f} s",
        ],
    )
    for switch, loss, took in zip(SWITCHES, losses[1:], seconds[1:], strict=True):
        rises = loss - losses[0]
        cells = [
            f"{100 * w @ rises:+.1f}" if w @ rises else "·" for w in groups.values()
        ]
        line(switch.rule, [*cells, f"{took.sum() / seconds[0].sum() - 1:+.0%}"])
        for group, w in groups.items():
            figures = {"loss": w @ losses[0], "loss_without": w @ loss}
            figures |= {"se": np.linalg.norm(w * (rises - w @ rises))}
            figures |= {
                "seconds": seconds[0] @ (w > 0),
                "seconds_without": took @ (w > 0),
            }
            row = {
                "stage": switch.stage,
                "rule": switch.rule,
                "group": group,
                "run": "1",
            }
            row |= {
                "examples": np.count_nonzero(w),
                "changed": np.count_nonzero(w * rises),
            }
            rows.append(row | {name: f"{value:.5g}" for name, value in figures.items()})
    return rows


def gather(args: argparse.Namespace) -> list[Example]:
    """The examples that the command line asks for."""
    real = pictures.read_folder(args.folder) if args.folder else []
    # a folder's own version of a source replaces the packaged one
    if "real" in args.groups:
        own = {picture.source for picture in real}
        real += [
            p
            for p in (pictures.packaged() if args.whole else compact())
            if p.source not in own
        ]
    sources = sorted({picture.source for picture in real})
    held = args.hold_out
    if held is None:
        held = [CHECK] if CHECK in sources and not args.worth else []
    if unknown := sorted(set(held) - set(sources)):
        raise pictures.DataError(
            f"cannot hold out {unknown[0]}: the sources are "
            f"{', '.join(sources) or 'none'}"
        )
    examples = [Example(HELD_OUT if p.source in held else "real", p) for p in real]
    examples += [
        e
        for g in SIMULATED
        if g in args.groups
        for e in simulated(g, args.draws, args.seed)
    ]
    if all(example.group == HELD_OUT for example in examples):
        raise pictures.DataError("every example is held out: leave some to fit")
    return examples


def make_parser() -> argparse.ArgumentParser:
    parser, names = argparse.ArgumentParser(description=__doc__), list(fitted())
    add, mode = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    mode(
        "--only",
        nargs="+",
        choices=names,
        default=names,
        metavar="NAME",
        help=", ".join(names),
    )
    mode(
        "--worth",
        action="store_true",
        help="switch off each rule in turn, instead of fitting",
    )
    add(
        "--groups",
        nargs="+",
        choices=GROUPS,
        default=GROUPS,
        metavar="GROUP",
        help=", ".join(GROUPS),
    )
    add(
        "--folder",
        type=Path,
        help=f"more real pictures: .npz files that hold {pictures.FORMAT}",
    )
    add(
        "--whole",
        action="store_true",
        help="use all of the packaged pictures, not small parts (slow)",
    )
    add(
        "--hold-out",
        nargs="*",
        metavar="SOURCE",
        help=f"to report but not to fit (default: {CHECK})",
    )
    add(
        "--step",
        type=positive(float),
        default=1.2,
        help="the factor by which to move (default: 1.2)",
    )
    add(
        "--rounds",
        type=positive(int),
        default=1,
        help="passes over the constants (default: 1)",
    )
    add(
        "--evidence",
        type=positive(float),
        default=1.5,
        help="standard errors to gain (default: 1.5)",
    )
    add(
        "--draws",
        type=positive(float),
        default=1.0,
        metavar="SCALE",
        help="multiplies each number of draws",
    )
    add(
        "--seed",
        type=positive(int),
        default=1,
        help="another gives other simulated examples (default: 1)",
    )
    add(
        "--jobs",
        type=positive(int),
        default=os.cpu_count() or 1,
        help="processes (default: one a core)",
    )
    add(
        "--out",
        type=Path,
        metavar="FILE.csv",
        help="for --worth; by default nbs/results/worth.csv, if the groups and real "
        "data are as usual",
    )
    return parser


def main() -> None:
    parser = make_parser()
    args, start = parser.parse_args(), time.perf_counter()
    if args.out and not (
        args.worth and args.out.suffix == ".csv" and args.out.parent.is_dir()
    ):
        parser.error(
            "--out goes with --worth, and names a .csv file in a folder that exists"
        )
    try:
        examples = gather(args)
    except pictures.DataError as error:
        parser.error(str(error))

    with mapper(args.jobs) as each:
        if args.worth:
            rows = worth(examples, each)
            usual = set(args.groups) == set(GROUPS) and not (
                args.folder or args.hold_out or args.whole
            )
            if out := args.out or (OUT.with_stem("worth") if usual else None):
                run = machine() | {
                    "draws_scale": args.draws,
                    "seed": args.seed,
                    "jobs": args.jobs,
                }
                results.write(
                    out,
                    rows,
                    {"1": run | {"seconds": round(time.perf_counter() - start)}},
                    COLUMNS,
                )
            print(
                f"\nSaved in {out}"
                if out
                else "\nThese are not the usual examples: give --out to save."
            )
        else:
            moved = search(
                examples, args.only, each, args.step, args.rounds, args.evidence
            )
            print("\nProposed:" if moved else "\nNo change is proposed.")
            for name, value in moved.items():
                print(f"{name}: Fitted = {value}  # from {value_of(name)}")
    print(f"{len(examples)} examples, {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted: nothing was changed.")
