"""The risk methods of a result."""


class Scenarios:
    """Risk, stress tests and calibration, for any result."""
