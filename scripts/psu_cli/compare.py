"""`psu compare`: two results side by side, and what is proven of their difference."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from psu_cli.delivery import Json
from psu_cli.output import notes, plain, print_json, stderr
from psu_cli.verdict import print_table, say

if TYPE_CHECKING:
    import xarray as xr

ResultFolder = Annotated[
    Path, typer.Argument(metavar="DIR", help="A folder that --out made, or its result.nc.")
]
_FIGURES = "cost operating_cost penalty bound restricted_bound saving saving_operating saving_penalty"


def compare(
    first: ResultFolder,
    second: ResultFolder,
    out: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw both plans.")] = None,
    as_json: Json = False,
) -> None:
    """Set two results side by side, with their difference as a proven interval."""
    from psu_env.files.atomic import check_writable
    from psu_env.files.results import load_result
    from psu_env.messages import note
    from psu_env.plots.difference import Difference
    from psu_env.plots.reading import result_dataset

    labels = str(first), str(second)
    both = [result_dataset(load_result(path), str(path)) for path in (first, second)]
    if out is not None:
        check_writable(out)
    difference = Difference.of(both[0], both[1], f"{first} and {second}")
    windows = [_window(dataset) for dataset in both]
    if windows[0] != windows[1]:
        note(
            f"{first} and {second}",
            f"cover different hours ({'; '.join(windows)}); the difference includes that",
        )
    if out is not None:
        from psu_env.plots import plot_comparison
        from psu_env.plots.drawing import save_figure

        save_figure(plot_comparison(both[0], both[1], labels), out)
        stderr.print(f"Wrote {plain(out)}", soft_wrap=True)
    if as_json:
        figures = {"first": _figures(both[0], first), "second": _figures(both[1], second)}
        print_json(figures | difference.to_dict() | {"notes": notes})
        return
    rows = [_rows(dataset) for dataset in both]
    shown = [(label.rpartition("/")[2], *(own.get(label, "") for own in rows)) for label in _merged(*rows)]
    print_table((difference.currency, *labels), *shown)
    say()
    for sentence in difference.sentences(labels):
        say(plain(sentence))


def _window(dataset: "xr.Dataset") -> str:
    from psu_env.plots.reading import length_h, local_times
    from psu_env.replay.summary import hour_text

    time = local_times(dataset)
    return f"{hour_text(length_h(dataset))} h" + ("" if time is None else f" from {time[0]:%Y-%m-%d %H:%M}")


def _figures(dataset: "xr.Dataset", path: Path) -> dict[str, Any]:
    about = {
        "path": str(path),
        "scenario": dataset.attrs["scenario_name"],
        "violations": dataset.sizes["event"],
    }
    return about | {name: dataset.attrs.get(name) for name in _FIGURES.split()}


def _rows(dataset: "xr.Dataset") -> dict[str, str]:
    """By label. A part's label follows its sum's and a slash, since two sums may have like parts."""
    from psu_env.plots.wording import large_sum
    from psu_env.report.accounts import energy_mwh, sums

    rows = {
        "scenario": f"{dataset.attrs['scenario_name']}, {dataset.attrs['grid']}",
        "window": _window(dataset),
        "step, minutes": str(dataset.attrs["step_min"]),
    }
    for one in sums(dataset):
        rows[one.label] = one.text()
        rows |= {f"{one.label}/  {label}": large_sum(amount) for label, amount in one.parts}
    rows |= {f"{label}, MWh": f"{mwh.sum():z,.0f}" for label, mwh in energy_mwh(dataset).items()}
    return rows | {
        "change in store, MWh": f"{dataset.attrs['stored_energy_change_mwh']:+z,.0f}",
        "number of starts": f"{int(dataset['starts'].sum()):,}",
        "violations": f"{dataset.sizes['event']:,}",
    }


def _merged(first: dict[str, str], second: dict[str, str]) -> list[str]:
    """The labels of both, with each that only the second has after the one that it follows there."""
    labels, at = list(first), 0
    for label in second:
        if label not in labels:
            labels.insert(at, label)
        at = labels.index(label) + 1
    return labels
