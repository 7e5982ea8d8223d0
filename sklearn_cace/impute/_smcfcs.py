"""Imputation that is compatible with the principal-strata model of the outcome."""

from collections.abc import Hashable, Mapping, Sequence

from ..core._arguments import check_choice, check_count
from ..core._typing import Seed
from ._base import Imputer, Sampler
from ._chained import ChainedImputer
from ._table import Table


class SMCFCSImputer(Imputer):
    """Substantive-model-compatible fully conditional specification [1]_, with compliance as a latent class [2]_.

    It draws each person's stratum, any missing d, missing outcomes and missing covariates, each from its own
    model times the likelihood of the outcome. The outcome model is that of `PrincipalStrataEM` under the
    exclusion restriction, with every covariate and any `interactions`. With several outcomes, each is also
    regressed on those before it. ``MIEstimator(SMCFCSImputer(), StrataRegression())`` is the "SMC MIC" of [2]_.

    Parameters
    ----------
    family : {"auto", "gaussian", "binomial", "poisson"}, or a mapping of outcome to one of these
    variance : {"common", "stratum"}
        For a gaussian outcome, as in `PrincipalStrataEM`.
    interactions : list of pairs or triples of columns of X, optional
        Products in the outcome model. ``("age", "age")`` is a square; ``("age", "d")`` lets the effect vary
        with age.
    n_sweeps : int
        Passes over the variables in each chain. A small share of compliers needs more: see ``plot_traces``.
    rejection_limit : int
        The most proposals for one value that cannot be drawn exactly. A warning counts the imputed values
        that reach it.
    random_state : int, Generator or None

    References
    ----------
    .. [1] Bartlett, Seaman, White and Carpenter (2015), Statistical Methods in Medical Research 24, 462-487.
    .. [2] DiazOrdaz and Carpenter (2019), Biometrical Journal, doi:10.1002/bimj.201800345.

    Examples
    --------
    >>> from sklearn_cace.datasets import make_latent_class_trial
    >>> trial = make_latent_class_trial(random_state=0)
    >>> completed = next(SMCFCSImputer().impute(trial.X, trial.y, trial.z, trial.d))
    >>> sorted(set(completed.strata))
    ['compliers', 'never_takers']
    """

    def __init__(
        self,
        family: str | Mapping[Hashable, str] = "auto",
        *,
        variance: str = "common",
        interactions: Sequence[Sequence[Hashable]] | None = None,
        n_sweeps: int = 100,
        rejection_limit: int = 5000,
        random_state: Seed = None,
    ) -> None:
        self.family = family
        self.variance = variance
        self.interactions = interactions
        self.n_sweeps = n_sweeps
        self.rejection_limit = rejection_limit
        self.random_state = random_state

    def _sampler(self, table: Table) -> Sampler:
        from ._smcfcs_plan import Plan

        check_choice("variance", self.variance, ("common", "stratum"))
        check_count("n_sweeps", self.n_sweeps)
        check_count("rejection_limit", self.rejection_limit)
        table.arms()
        return Plan(table, self.family, self.variance, self.interactions, self.n_sweeps, self.rejection_limit)

    def _new_rows_sampler(self, table: Table) -> Sampler:
        # With no outcome to be compatible with, what is left is chained equations.
        return ChainedImputer("normal")._sampler(table)
