"""Markdown tables over all runs. Each ± is a bootstrap standard error."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from benchmarks.peers.bell_model import Array

#: One array for each field of an `Answer`, and `error`, with a row for each run.
Runs = Mapping[str, Array]

#: A run is lost if its error is this many times the rms error that it reports.
LOST = 10


def by_seconds(
    title: str,
    seconds: Sequence[float],
    rows: Mapping[str, tuple[Mapping[str, float], Sequence[Runs]]],
    unit: float,
) -> str:
    header = [*(f"{budget:g} s" for budget in seconds), "95% bars cover", "Longest, µs"]
    cells = {}
    for name, (options, runs) in rows.items():
        pooled = {key: np.concatenate([each[key] for each in runs]) for key in ("error", "sigma")}
        errors = (_show(*np.divide(total_rms(each), unit)) for each in runs)
        longest = f"{options['longest'] * 1e6:.0f}" if options else "its own"
        if "axes" in options:
            longest += f", {options['waits']} waits"
        cells[name] = [*errors, _coverage(pooled), longest]
    return _format(f"{title} ({len(runs[0]['error'])} runs each)", header, cells)


def by_axis(title: str, rows: Mapping[str, Runs]) -> str:
    """Return a table over all qubits of all chips. Its coverage is that of β_z."""
    cells = {}
    for name, runs in rows.items():
        error, sigma = (runs[key].reshape(-1, 3) for key in ("error", "sigma"))
        covered = _coverage({"error": error[:, 2:], "sigma": sigma[:, 2:]})
        cells[name] = [*(_estimate(_rms, column) for column in error.T), covered]
    return _format(title, ["β_x", "β_y", "β_z", "95% bars of β_z cover"], cells)


def total_rms(runs: Runs) -> tuple[float, float]:
    """Return the rms length of the error, and its standard error."""
    lengths = np.linalg.norm(runs["error"], axis=1)
    return _rms(lengths), _standard_error(_rms, lengths)


def overall(title: str, rows: Mapping[str, Runs]) -> str:
    header = ["Median error, 10⁻⁶", "rms, 10⁻⁶", "Median error × T", "Lost", "95% bars cover"]
    cells = {}
    for name, runs in rows.items():
        error = np.linalg.norm(runs["error"], axis=1)
        kept = error <= LOST * np.linalg.norm(runs["sigma"], axis=1)
        cells[name] = [
            _estimate(np.median, error * 1e6),
            _estimate(_rms, error * 1e6),
            _estimate(np.median, error * runs["total_time"]),
            str(np.count_nonzero(~kept)),
            _coverage(runs),
            _estimate(np.mean, runs["cpu_seconds"]),
        ]
    return _format(title, [*header, "CPU s"], cells)


def speed(title: str, rows: Mapping[str, tuple[Runs, Runs]]) -> str:
    header = ["Runs", "Plain script", "qmetro", "Ratio", "Of which in Aer", "The rest"]
    cells = {}
    for name, (ours, plain) in rows.items():
        slow, fast, aer = plain["cpu_seconds"], ours["cpu_seconds"], ours["aer_seconds"]
        ratio = slow.mean() / fast.mean()
        spread = np.hypot(*(_standard_error(np.mean, t) / t.mean() for t in (slow, fast)))
        cells[name] = [
            f"{len(slow)}, {len(fast)}",
            *(_estimate(np.mean, seconds) for seconds in (slow, fast)),
            _show(ratio, ratio * spread),
            *(_estimate(np.mean, seconds) for seconds in (aer, fast - aer)),
        ]
    return _format(title, header, cells)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _coverage(runs: Runs) -> str:
    """Return the share of the measured components that lie within 1.96 of their error bars."""
    if np.isnan(runs["sigma"]).all():
        return "no bars"
    measured = ~np.isnan(runs["error"]).all(axis=0)
    inside = (np.abs(runs["error"]) <= 1.96 * runs["sigma"])[:, measured].mean(axis=1)
    return f"{100 * inside.mean():.0f} ± {100 * _standard_error(np.mean, inside):.0f}%"


def _estimate(statistic: Callable[[Array], float], values: Array) -> str:
    if np.isnan(values).all():
        return "–"
    return _show(statistic(values), _standard_error(statistic, values))


def _standard_error(statistic: Callable[[Array], float], values: Array) -> float:
    resampled = np.random.default_rng(0).choice(values, size=(1000, len(values)))
    # A resample has the spread of the sample, which falls short of the population's.
    correction = np.sqrt(len(values) / (len(values) - 1))
    return float(np.std([statistic(sample) for sample in resampled]) * correction)


def _show(value: float, error: float) -> str:
    """Round both to the error's first digit, or to its second if the first is 1 or 2."""
    if not error > 0:
        return f"{value:.3g}"
    digits = -int(np.floor(np.log10(error / 3)))
    if 0 < value < error:
        digits = -int(np.floor(np.log10(value / 3)))
    return " ± ".join(f"{round(x, digits):,.{max(digits, 0)}f}" for x in (value, error))


def _format(title: str, header: Sequence[str], rows: Mapping[str, Sequence[str]]) -> str:
    lines = [["", *header], ["---", *["---:"] * len(header)]]
    lines += [[name, *cells] for name, cells in rows.items()]
    return f"**{title}**\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
