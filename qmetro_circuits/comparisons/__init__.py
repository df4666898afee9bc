"""Makes the runs of a comparison. They are all simulated: nothing here reaches a device."""
