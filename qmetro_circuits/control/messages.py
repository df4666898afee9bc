"""What a status or a stop means, in words that say what to do."""

from qmetro_circuits.inference.track import Track

_STATUS = {
    "no-contrast": "The counts say no more of the field than the bound does: they have no "
    "contrast, or only at times too short to matter. Check the Bell preparation, the "
    "readout, the coherence time and any time budget.",
    "unresolved-alias": "More than one field fits the counts, and the error bars span them all. "
    "Run another round, or use more shots.",
    "poor-fit": "The model does not fit the counts of every round, so the error bars are widened "
    "and may still be too small. Look for leakage, or noise that changed during the run.",
}
FLOOR = "The estimate has reached the precision floor of float64, so the run stopped early."


def explain_status(track: Track) -> list[str]:
    """Return the warning that goes with the track's status, if there is one."""
    status = track.status
    if status == "beyond-bound":
        if track.searching:
            return [
                f"The field seems to lie beyond the bound of {track.bound:g} and was not found. "
                "Run again with a larger bound."
            ]
        return [
            f"The estimate lies beyond the bound of {track.bound:g}, where aliases are not ruled "
            "out. Run again with a larger bound."
        ]
    if status == "field-changed":
        if track.searching:
            return [
                "The last round contradicts the earlier ones: the field changed during the run, "
                "or the lock on it was lost. The estimate cannot be trusted; run again."
            ]
        return [
            "The field changed during the run. The lock was recovered, and the estimate is of "
            f"the field from round {track.first_round} on."
        ]
    return [_STATUS[status]] if status in _STATUS else []


def explain_target(target: float, error: float, shots: int, limited: bool) -> str:
    """Return the warning for a target that was not reached."""
    cause = "the evolution time cannot usefully grow" if limited else "the run hit its limit"
    count = f"{float(f'{shots:.2g}'):,.0f}" if shots < 1e12 else f"{shots:.1e}"
    remedy = "" if limited else " A further round at a longer time would take far fewer."
    return (
        f"The target error of {target:g} is out of reach: the rms error is {error:.3g}, and "
        f"{cause}. It would take about {count} more shots at the last round's time.{remedy}"
    )


def explain_unspent(spent: float, budget: float) -> str:
    """Return the warning for a run that ended with most of its time budget left."""
    return (
        f"The run reached its limit on rounds with only {spent:.3g} of the time budget of "
        f"{budget:g} spent. Allow more rounds, or more shots in each."
    )
