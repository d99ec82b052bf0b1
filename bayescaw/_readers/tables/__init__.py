"""Turn files and DataFrames into tables of named columns, and cells into numbers and dates."""
