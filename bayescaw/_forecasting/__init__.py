"""Forecasts, risk scenarios and their calibration."""
