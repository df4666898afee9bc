"""What each status other than "ok" means to a user."""

WARNINGS = {
    "no-contrast": "The counts say no more of the field than the bound does: they have no "
    "contrast, or only at times too short to matter. Check the Bell preparation, the "
    "readout, the coherence time and any time budget.",
    "unresolved-alias": "More than one field fits the counts, and the error bars span them all. "
    "Run another round, or use more shots.",
    "poor-fit": "The model does not fit the counts of every round, so the error bars are widened "
    "and may still be too small. Look for leakage, or noise that changed during the run.",
    "beyond-bound": "The estimate lies beyond the bound of {bound}, where aliases are not ruled "
    "out. Run again with a larger bound.",
    "field-changed": "The field changed during the run. The lock was recovered, and the estimate "
    "is of the field from round {first_round} on.",
}
