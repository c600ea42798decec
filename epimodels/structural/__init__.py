"""A hierarchical SIRD that estimates a policy's effect on the contact rate from a panel of cases.

Its public names are `epimodels.audit.fit_structural` and `epimodels.audit.Structural`.
"""
