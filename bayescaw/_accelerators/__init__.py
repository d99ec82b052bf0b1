"""Kernels that compute what a family's step and its distribution define, only faster.

Nothing outside this folder needs it. Tests hold each accelerator equal to the scan.
"""
