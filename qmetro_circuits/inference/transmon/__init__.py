"""The model of a real transmon: drift, ZZ, charge parity and imperfect pulses."""
