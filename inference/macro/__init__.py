"""Structural VARs and local projections, on arrays. `epimodels.macro` puts names on them."""
