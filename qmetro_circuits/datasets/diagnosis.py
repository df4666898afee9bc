"""Says which circuits misfit, and which components of β the circuits leave open."""

from collections import defaultdict
from itertools import product

import numpy as np

from qmetro_circuits.inference import checks
from qmetro_circuits.inference.finding import explain
from qmetro_circuits.inference.goodness import judge_fit, measure_misfit
from qmetro_circuits.inference.posterior import Posterior
from qmetro_circuits.inference.thresholds import SUSPICIOUS
from qmetro_circuits.model.batch import Mask
from qmetro_circuits.protocol.dataset import Dataset
from qmetro_circuits.text import format_number
from qmetro_circuits.theory.rotations import Array

#: Along a direction whose σ is over this share of the bound, the priors say as much as the counts.
_OPEN = 0.25


def find_misfits(dataset: Dataset, germs: list[str], explained: Array) -> tuple[bool, str]:
    """Return whether any misfit is gross, and which lengths and germs fit worst.

    Each octave of lengths, each germ and each pair of them is judged alone, so nothing dilutes it.
    `explained` is the deviance of each circuit that the fit allows for as an uneven decay.
    """
    lengths, counts, fitted = dataset.tabulate()
    misfit, groups = measure_misfit(counts, fitted), defaultdict[tuple, list[int]](list)
    misfit[:, 0] -= explained
    octaves = np.ceil(np.log2(lengths + 1e-99) - 0.1)  # A power of two keeps its fiducials.
    for row, (octave, germ) in enumerate(zip(octaves, germs, strict=True)):
        for key in dict.fromkeys(product((None, octave), ("", germ))):
            groups[key].append(row)
    fits = {key: judge_fit(misfit[r].sum(axis=0), 0, counts[r].sum()) for key, r in groups.items()}
    text = f"The deviance is {fits[None, ''].excess:.2f} times what shot noise gives."
    poor = (key for key, fit in fits.items() if fit.p_value < SUSPICIOUS / len(fits))
    worst = defaultdict[tuple[bool, bool], list[str]](list)
    for key in sorted(poor, key=lambda key: -fits[key].excess):
        most = lengths[groups[key]].max()
        size = f"depths near {most:,.0f}"
        size = f"delays near {format_number(most, 's')}" if dataset.delays else size
        parts = [f"the germ {key[1]}"] * bool(key[1]) + [size] * (key[0] is not None)
        if parts:
            place = " at ".join(parts)
            worst[bool(key[1]), key[0] is None].append(f"{place} ({fits[key].excess:.1f})")
    if named := [name for kind in sorted(worst) for name in worst[kind][:2]]:
        text += f" That ratio is highest for {', '.join(named)}."
    return any(map(checks.is_gross, fits.values())), text


def judge(
    posterior: Posterior, first_order: Array, bound: float, misfits: tuple[bool, str]
) -> tuple[str, tuple[str, ...]]:
    """Return the status of a fit, and its warnings."""
    if posterior.no_contrast:
        return "no-contrast", (
            "No β within the bound explains the counts better than chance. Check the bound, and "
            "that the circuits repeat the unknown and keep some contrast.",
        )
    found = {}
    if misfits[0]:
        found["poor-fit"] = (
            "Fixed gates and fields do not describe these counts, so the error bars are widened "
            f"and may still be too small. {misfits[1]} Look for drift, leakage or a larger bound."
        )
    if checks.is_beyond(posterior, bound):
        found["beyond-bound"] = explain("beyond-bound", bound)[0].replace("Run", "Fit")
    variances, axes = np.linalg.eigh(first_order)
    if (weak := axes[:, variances > (_OPEN * bound) ** 2]).size:
        weak = np.c_[weak, posterior.mode_covariance.diagonal() > (_OPEN * bound) ** 2]
        found["undetermined"] = (
            f"These circuits do not determine {_name((weak**2).sum(axis=1) > 0.05)}, whose "
            "error bars may not hold. Add circuits that prepare and measure along other axes."
        )
    own = posterior.mode_covariance.diagonal()
    apart = np.ptp(posterior.modes, axis=0) ** 2 > 9 * own
    apart &= posterior.covariance.diagonal() > 2 * own
    if apart.any():
        shown = (", ".join(map(format_number, mode)) for mode in posterior.modes)
        found["unresolved-alias"] = (
            f"These circuits leave an alias in {_name(apart)}: β = ({') and ('.join(shown)}) all "
            "fit, and the error bars span them. Lower the bound, or add other lengths and bases."
        )
    return next(iter(found), "ok"), tuple(found.values())


def _name(components: Mask) -> str:
    return " and ".join(", ".join(np.array(["βx", "βy", "βz"])[components]).rsplit(", ", 1))
