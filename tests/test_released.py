"""What the user docs of a release showed must work in every later one.

released.json holds those names, arguments, attributes and flags, and nothing of where
they are defined. Never regenerate it: add to it.
"""

import argparse
import inspect
import json
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import partrec
import partrec.cli
from partrec._cli.arguments import build_parser

RELEASED = json.loads(
    Path(__file__).with_name("released.json").read_text(encoding="utf-8")
)


def arguments(function: Callable[..., Any]) -> list[str]:
    """Each argument, as its kind, its name and any default."""
    described = []
    for p in inspect.signature(function).parameters.values():
        default = (
            p.default.__name__ if inspect.isfunction(p.default) else repr(p.default)
        )
        described.append(
            f"{p.kind.name.lower()} {p.name}"
            + ("" if p.default is p.empty else f"={default}")
        )
    return described


def breaks(released: list[str], now: list[str]) -> list[str]:
    """The arguments that would break a released call: changed, moved, or new and
    required.
    """
    positional = [
        argument for argument in released if argument.startswith("positional")
    ]
    moved = [
        argument
        for i, argument in enumerate(positional)
        if now[i : i + 1] != [argument]
    ]
    lost = [
        argument
        for argument in released
        if argument not in now and argument not in positional
    ]
    new = [argument for argument in now if argument not in released]
    if any(argument.startswith("var_positional") for argument in released):
        moved += [argument for argument in new if argument.startswith("positional")]
    return moved + lost + [a for a in new if "=" not in a and not a.startswith("var_")]


def flags(parser: argparse.ArgumentParser) -> dict[str, dict[str, Any]]:
    """What each flag of a command takes."""
    return {
        name: {
            "nargs": action.nargs,
            "default": action.default,
            "required": action.required,
            "choices": sorted(action.choices or []),
        }
        for action in parser._actions
        for name in action.option_strings
        if action.dest not in ("help", "version")
    }


def commands() -> dict[str, argparse.ArgumentParser]:
    parser = build_parser()
    (subcommands,) = (
        a for a in parser._actions if isinstance(a, argparse._SubParsersAction)
    )
    return dict(subcommands.choices)


@pytest.mark.parametrize("name", RELEASED["names"])
def test_names_and_their_arguments(name: str) -> None:
    assert name.split(".")[0] in [*partrec.__all__, "cli"]
    value = attrgetter(name)(partrec)
    if RELEASED["names"][name] is not None:  # a property, or a type that is returned
        assert not breaks(RELEASED["names"][name], arguments(value))


@pytest.mark.parametrize("estimator", RELEASED["attributes"])
def test_attributes_of_a_result(estimator: str) -> None:
    y = np.repeat([0.0, 5.0], 16) + np.random.default_rng(0).normal(0, 0.3, 32)
    result = getattr(partrec, estimator)(y)
    assert [
        name for name in RELEASED["attributes"][estimator] if not hasattr(result, name)
    ] == []


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_commands_and_their_flags(command: str) -> None:
    released, now = RELEASED["commands"][command], flags(commands()[command])
    for name, flag in released.items():
        assert now[name] | {"choices": flag["choices"]} == flag, name
        if now[name]["choices"]:
            assert flag["choices"] and set(flag["choices"]) <= set(
                now[name]["choices"]
            ), name
    assert [
        name for name, flag in now.items() if flag["required"] and name not in released
    ] == []


def test_only_additions_pass() -> None:
    released = arguments(lambda y, lam=1, *, mask=None: None)
    assert not breaks(
        released, arguments(lambda y, lam=1, eta=2, *, classes=None, mask=None: None)
    )
    for changed in [
        lambda y, lam=2, *, mask=None: None,
        lambda y, *, lam=1, mask=None: None,
        lambda y, eta=2, lam=1, *, mask=None: None,
        lambda x, lam=1, *, mask=None: None,
        lambda y, lam=1: None,
        lambda y, lam=1, *, mask=None, classes: None,
    ]:
        assert breaks(released, arguments(changed))
