"""Times the building and encoding of one job for a whole chip: python -m benchmarks.chip_job

The job goes through the package's own code and IBM's client to the tests' stand-in on loopback.
"""
