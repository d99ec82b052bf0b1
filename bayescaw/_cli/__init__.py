"""The ``bayescaw`` command."""
