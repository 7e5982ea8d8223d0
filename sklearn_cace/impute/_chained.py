"""Multiple imputation by chained equations."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_expit

from ..core._arguments import check_between, check_choice, check_count, position
from ..core._typing import Bools, Floats, Ints, Seed
from ._base import Imputer, Sampler
from ._features import Coding, filled_at_random
from ._table import COVARIATE, OUTCOME, RECEIVED, Draw, Table


class ChainedImputer(Imputer):
    """Impute each incomplete variable in turn from all the others, separately in each arm.

    The predictors are the covariates, d, the outcomes and the log of any weights, as in section 5 of [1]_.
    Binary and categorical variables, d among them, get logistic draws.

    Parameters
    ----------
    method : {"pmm", "normal"}, or a mapping of column name to "pmm", "normal" or "logistic"
        For continuous variables: predictive mean matching, which borrows an observed value from someone
        with a similar prediction, or a draw from a normal regression. Columns not listed keep the default.
    n_donors : int
        How many of the nearest predictions a match is chosen from.
    n_sweeps : int
        Passes over the variables in each chain.
    shift : mapping of arm to amount, optional
        For outcomes missing not at random: ``{1: -2}`` lowers those imputed where z = 1 by 2, or their log
        odds for a binary outcome. With several outcomes, each amount is a mapping by outcome.
    by_arm : bool
        If False, the arms share their models, with z and its product with d as predictors.
    random_state : int, Generator or None

    References
    ----------
    .. [1] DiazOrdaz, Franchini and Grieve (2018), JRSS A 181, 277-297.
    .. [2] White, Royston and Wood (2011), Statistics in Medicine 30, 377-399.

    Examples
    --------
    >>> from sklearn_cace.datasets import make_latent_class_trial
    >>> trial = make_latent_class_trial(missing_y=True, random_state=0)
    >>> completed = ChainedImputer().impute(trial.X, trial.y, trial.z, trial.d, n_imputations=2)
    >>> [each.missing_counts() for each in completed]
    [{}, {}]
    """

    def __init__(
        self,
        method: str | Mapping[Hashable, str] = "pmm",
        *,
        n_donors: int = 5,
        n_sweeps: int = 10,
        shift: Mapping[int, Any] | None = None,
        by_arm: bool = True,
        random_state: Seed = None,
    ) -> None:
        self.method = method
        self.n_donors = n_donors
        self.n_sweeps = n_sweeps
        self.shift = shift
        self.by_arm = by_arm
        self.random_state = random_state

    def _sampler(self, table: Table) -> Sampler:
        check_count("n_sweeps", self.n_sweeps)
        check_count("n_donors", self.n_donors)
        donors = np.array([self.n_donors * (method == "pmm") for method in self._methods(table)], dtype=np.int64)
        shifts = self._shifts(table)
        if shifts.any() and (not self.by_arm or (shifts[:, (donors > 0) & (table.n_levels > 0)]).any()):
            raise ValueError('shift needs by_arm=True and, for a binary outcome, the method "logistic".')
        arms = [_Arm.of(table, arm, rows, donors, shifts[arm or 0]) for arm, rows in table.arms(self.by_arm)]
        return partial(_impute, table, arms, self.n_sweeps)

    def _new_rows_sampler(self, table: Table) -> Sampler:
        names = [variable.name for variable in table.variables]
        method = (
            {k: v for k, v in self.method.items() if k in names} if isinstance(self.method, Mapping) else self.method
        )
        return ChainedImputer(method, n_donors=self.n_donors, n_sweeps=self.n_sweeps)._sampler(table)

    def _methods(self, table: Table) -> list[str]:
        is_mapping = isinstance(self.method, Mapping)
        if not is_mapping:
            check_choice("method", self.method, ("pmm", "normal"))
        methods = ["logistic" if levels else "pmm" if is_mapping else str(self.method) for levels in table.n_levels]
        for key, method in self.method.items() if isinstance(self.method, Mapping) else ():
            j = position(key, [variable.name for variable in table.variables], "column")
            suitable = {0: ("pmm", "normal"), 1: ("logistic", "pmm"), 2: ("logistic", "pmm")}
            check_choice(f"The method for {key!r}", method, suitable.get(table.n_levels[j], ("logistic",)))
            methods[j] = method
        return methods

    def _shifts(self, table: Table) -> Floats:
        """The shift of each variable (columns) in each arm (rows)."""
        shifts, outcomes = np.zeros((2, len(table.variables))), table.with_role(OUTCOME)
        if self.shift is None:
            return shifts
        if not isinstance(self.shift, Mapping) or not set(self.shift) <= {0, 1} or table.z is None or not outcomes:
            raise ValueError(f"shift must map the arms 0 and 1 to amounts, and needs y and z; got {self.shift!r}.")
        names = [table.variables[j].name for j in outcomes]
        for arm, amounts in self.shift.items():
            if not isinstance(amounts, Mapping) and len(names) > 1:
                raise ValueError(
                    f"With several outcomes, name those to shift: shift={{{arm}: {{{names[0]!r}: {amounts}}}}}."
                )
            for name, amount in amounts.items() if isinstance(amounts, Mapping) else [(names[0], amounts)]:
                check_between("A shift", amount, -np.inf, np.inf, open_below=True, open_above=True)
                shifts[int(arm), outcomes[position(name, names, "outcome")]] = amount
        return shifts


class _Arm(NamedTuple):
    """One arm's rows, ready for a chain."""

    rows: Ints
    values: Floats
    coding: Coding
    gaps: Bools
    donors: Bools
    uses: Bools
    n_donors: Ints
    shifts: Floats
    #: The position of d if the last variable is its product with z, or else -1.
    crossed: int

    @classmethod
    def of(cls, table: Table, arm: int | None, rows: Ints, n_donors: Ints, shifts: Floats) -> "_Arm":
        values, n_levels, crossed = table.values[:, rows], table.n_levels, -1
        if arm is None and table.z is not None:
            values, n_levels = np.vstack([values, table.z]), np.append(n_levels, 2)
            # Where d varies in both arms, a model that is additive in z and d cannot fit their four cells.
            for j in table.with_role(RECEIVED):
                if all(
                    np.nanmax(d, initial=-np.inf) > np.nanmin(d, initial=np.inf)
                    for d in (values[j, table.z == 0], values[j, table.z == 1])
                ):
                    values, n_levels, crossed = np.vstack([values, values[j] * table.z]), np.append(n_levels, 0), j
            n_donors = np.pad(n_donors, (0, len(values) - len(n_donors)))
        values = np.ascontiguousarray(values)
        gaps, coding = np.isnan(values), Coding.of(values, n_levels)
        donors = ~gaps & table.training[rows]
        # What never varies stays as it is: above all d, in an arm that cannot get the treatment.
        varies = np.nanmax(values, axis=1) > np.nanmin(values, axis=1)
        uses = np.zeros((len(values), coding.starts[-1]), dtype=bool)
        uses[:, [0, *(k for j in np.flatnonzero(varies).tolist() for k in coding.predictors(j))]] = True
        if crossed >= 0:
            gaps[-1] = uses[crossed, -1] = False
        for j, variable in enumerate(table.variables):
            uses[j, coding.starts[j] : coding.starts[j + 1]] = False
            if not varies[j] and (n_levels[j] < 2 or variable.role not in (COVARIATE, OUTCOME)):
                gaps[j] = False
            elif gaps[j].any() and not n_levels[j] and donors[j].sum() < uses[j].sum() + 2:
                where = "" if arm is None else f" with z = {arm}"
                raise ValueError(
                    f"{variable.name!r} is observed in only {donors[j].sum()} rows{where}, too few for its "
                    f"{uses[j].sum()} predictors. Use fewer covariates, or by_arm=False."
                )
        return cls(rows, values, coding, gaps, donors, uses, n_donors, shifts, crossed)


def _impute(table: Table, arms: list[_Arm], n_sweeps: int, seed: int) -> Draw:
    from ._chained_kernel import run_chain

    rng, size = np.random.default_rng(seed), len(table.variables)
    completed, sums, counts = np.empty_like(table.values), np.zeros((n_sweeps, size)), np.zeros(size)
    log_odds = np.empty_like(completed)
    for arm in arms:
        values = filled_at_random(arm.values, arm.donors, rng)
        if arm.crossed >= 0:
            values[-1] = values[arm.crossed] * values[-2]
        settings = arm.gaps, arm.donors, arm.uses, arm.n_donors, arm.crossed
        own_sums, own_odds = run_chain(values, arm.coding.features(values), arm.coding, *settings, n_sweeps, rng)
        sums += own_sums[:, :size]
        counts += arm.gaps.sum(axis=1)[:size]
        completed[:, arm.rows], log_odds[:, arm.rows] = values[:size], own_odds[:size]
    # Shifts come last, so that none leaks into another variable. Only the values in the gaps are kept.
    for arm in arms:
        for j in np.flatnonzero(arm.shifts):
            if table.n_levels[j] == 0:
                completed[j, arm.rows] += arm.shifts[j]
            elif table.n_levels[j] == 2:
                completed[j, arm.rows] = _shifted_events(
                    completed[j, arm.rows], log_odds[j, arm.rows], arm.shifts[j], rng
                )
    return Draw(completed, sums / np.where(counts > 0, counts, np.nan))


def _shifted_events(events: Floats, log_odds: Floats, shift: float, rng: np.random.Generator) -> Floats:
    """Turn draws made at `log_odds` into draws at log_odds + shift, changing as few as possible."""
    sign, favoured = np.sign(shift), float(shift > 0)
    keeps = np.exp(log_expit(-sign * (log_odds + shift)) - log_expit(-sign * log_odds))
    return np.where(rng.random(len(events)) < keeps, events, favoured)


class RememberingImputer(ChainedImputer):
    """For many shifts of continuous outcomes: each chain is run once, and only the shift is applied anew."""

    def __init__(self, memory: dict[int, Floats], shift: Mapping[int, Any]) -> None:
        super().__init__(shift=shift)
        self.memory = memory

    def _sampler(self, table: Table) -> Sampler:
        assert table.z is not None
        chain, shifts = ChainedImputer()._sampler(table), self._shifts(table)[table.z.astype(int)].T

        def draw(seed: int) -> Draw:
            if seed not in self.memory:
                self.memory[seed] = chain(seed).values[table.gaps]
            values = table.values.copy()
            values[table.gaps] = self.memory[seed]
            return Draw(values + shifts, np.empty((0, len(values))))

        return draw
