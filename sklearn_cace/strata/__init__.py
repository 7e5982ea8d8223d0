"""The latent-class model of compliance."""

from ._em import PrincipalStrataEM
from ._regression import StrataRegression

__all__ = ["PrincipalStrataEM", "StrataRegression"]
