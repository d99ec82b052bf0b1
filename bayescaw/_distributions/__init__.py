"""The distributions of a day around its mean, one file each."""
