"""Monte Carlo studies: many seeded runs on simulators, with a log and their statistics."""
