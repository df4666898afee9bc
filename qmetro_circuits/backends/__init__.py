"""Where a plan runs: closed forms, Aer, device models and real devices."""
