"""Closed forms and estimators of the Wishart autoregressive process (Gourieroux et al. 2004)."""
