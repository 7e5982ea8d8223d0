"""From the command's options to the arguments of `compare`."""

from argparse import Namespace
from typing import Any

import pandas as pd

from ..core._arguments import listing
from ..core._coding import as_number
from ..core._warnings import warn
from ..files._read import FileTable

YES_NO = {"yes", "no", "true", "false"}
MEANINGS = {"--treated": "treatment", "--event": "the event"}


def split_lists(words: list[str], whole: Any = ()) -> list[str]:
    """Split at commas, except within a name that is known to have one."""
    parts = (part.strip() for word in words for part in ([word] if word in whole else word.split(",")))
    return list(dict.fromkeys(filter(None, parts)))


def read_trial(options: Namespace) -> dict[str, Any]:
    if absent := [f"--{name}" for name in ("assigned", "received") if getattr(options, name) is None]:
        raise ValueError(f"A file needs {' and '.join(absent)}.")
    if not options.outcome and options.cost is None:
        raise ValueError("A file needs --outcome, or --cost and --benefit.")
    file = FileTable(options.file, options.encoding, options.sheet)
    outcomes, covariates, auxiliary, categorical = (
        split_lists(getattr(options, name), file) for name in ("outcome", "covariates", "auxiliary", "categorical")
    )
    outcomes = list(dict.fromkeys([*outcomes, *filter(None, (options.cost, options.benefit))]))
    design = [options.assigned, options.received, options.weights, options.clusters]
    wanted = [*outcomes, *covariates, *auxiliary, *filter(None, design)]
    _check_roles(file, {"outcome": outcomes, "covariates": covariates, "auxiliary": auxiliary, "assigned": design[:1]})
    if unused := [name for name in categorical if file.find(name) not in map(file.find, covariates + auxiliary)]:
        raise ValueError(
            f"--categorical has {listing(unused)}, which must be among the covariates or auxiliary columns."
        )
    frame = file.read(wanted, [*categorical, *filter(None, design[3:])], options.missing_values, options.decimal)
    labels = frame.attrs["value_labels"]

    for flag, chosen, names in (("--treated", options.treated, design[:2]), ("--event", options.event, outcomes)):
        if unmatched := [
            label for label in chosen if not any(_matches(frame[n], labels.get(n), [label]).any() for n in names)
        ]:
            found = "; ".join(
                f"{name!r} has {listing(frame[name].dropna().unique(), 4)}" for name in dict.fromkeys(names)
            )
            raise ValueError(f"{flag} {listing(unmatched)} is in no row: {found}.")
    z, d = (_indicator(frame[name], labels.get(name), options.treated, "--treated") for name in design[:2])
    y = pd.DataFrame({name: _indicator(frame[name], labels.get(name), options.event, "--event") for name in outcomes})
    if set(z.dropna()) - {0, 1} and z.nunique() == 2:
        raise ValueError(
            f"{z.name!r} has the values {z.min():g} and {z.max():g}. Say which is treatment with --treated."
        )
    return {
        "X": frame[covariates + auxiliary] if covariates or auxiliary else None,
        "y": y if len(outcomes) > 1 else y.iloc[:, 0],
        "z": z,
        "d": d,
        "sample_weight": frame.get(options.weights),
        "groups": frame.get(options.clusters),
        "auxiliary": auxiliary or None,
    }


def _check_roles(file: FileTable, roles: dict[str, list[str]]) -> None:
    seen: dict[int, str] = {}
    for role, names in roles.items():
        for name in names:
            if (place := file.find(name)) in seen:
                raise ValueError(f"{name!r} is given for both --{seen[place]} and --{role}. It can have only one role.")
            seen[place] = role


def _matches(column: pd.Series, labels: dict[Any, str] | None, chosen: list[str]) -> pd.Series:
    """Whether each value is one of those chosen, by its text, its number, its label or its code."""
    wanted: set[Any] = {label.strip().casefold() for label in chosen} | set(map(as_number, chosen)) - {None}
    for code, label in (labels or {}).items():
        if {code, label.strip().casefold()} & wanted:
            wanted |= {code, label.strip().casefold()}
    return column.astype(object).map(lambda value: (value.casefold() if isinstance(value, str) else value) in wanted)


def _indicator(column: pd.Series, labels: dict[Any, str] | None, chosen: list[str], flag: str) -> pd.Series:
    """Code labels as 1 and 0. Numbers, and yes and no, are left as they are unless one was chosen."""
    values = {value.casefold() if isinstance(value, str) else value for value in column.dropna().unique().tolist()}
    matches = _matches(column, labels, chosen)
    if matches.any() and (len(values) <= 2 or flag == "--treated"):
        if len(values) > 2 or matches[column.notna()].all():
            raise ValueError(
                f"{flag} must pick one of two values; {column.name!r} has {listing(sorted(values, key=str))}."
            )
        return matches.astype(float).mask(column.isna())
    if column.dtype.kind in "biuf" or values <= YES_NO:
        if labels and values == {0, 1} and 1 in labels:
            warn(f"In {column.name!r}, {labels[1]!r} is coded 1, so it counts as {MEANINGS[flag]}. If not, use {flag}.")
        return (
            column
            if column.dtype.kind in "biuf"
            else column.astype(object).str.casefold().isin(["yes", "true"]).astype(float).mask(column.isna())
        )
    if labels and len(values) > 2 and flag == "--event":
        warn(f"{column.name!r} is analysed by the numeric codes behind its labels.")
        return column.astype(object).map({label.strip(): code for code, label in labels.items()}).astype(float)
    cure = (
        f"Say which is {MEANINGS[flag]} with {flag}." if len(values) == 2 else "It needs numbers, or just two labels."
    )
    raise ValueError(f"{column.name!r} has the labels {listing(column.dropna().unique())}. {cure}")
