"""Effective draws of the effect each second, beside JAGS. Both times include warm-up; ours includes its checks."""

from collections.abc import Iterator

import pandas as pd

import sklearn_cace as sc
from sklearn_cace.datasets import make_cost_effectiveness_trial, make_latent_class_trial

from .timing import Race, median_seconds, run_r

TIMED = """
took <- system.time({
  chain <- jags.model(textConnection(model), data, quiet = TRUE, n.adapt = 200)
  update(chain, 300, progress.bar = "none")
  draws <- coda.samples(chain, "effect", 5000, progress.bar = "none")
})
cat(took[["elapsed"]] / min(effectiveSize(draws)))
"""
BFL = """
model <- "model {
  for (i in 1:length(z)) { response[i, 1:3] ~ dmnorm(intercept + z[i] * by_arm, omega) }
  take_up ~ dnorm(0, 0.01)
  for (j in 1:2) { effect[j] ~ dnorm(0, 0.01) }
  by_arm <- c(take_up, take_up * effect)
  for (j in 1:3) { intercept[j] ~ dnorm(0, 0.01) }
  omega ~ dwish(identity, 3)
}"
data <- list(response = scale(trial[c("d", "cost", "qaly")]), z = trial$z - mean(trial$z), identity = diag(3))
"""
MIXTURE = """
model <- "model {
  for (i in 1:length(y)) {
    complier[i] ~ dbern(share)
    y[i] ~ dnorm(base + complier[i] * gap + complier[i] * z[i] * effect, tau)
  }
  share ~ dunif(0, 1); tau ~ dgamma(0.5, 0.05)
  base ~ dnorm(0, 0.001); gap ~ dnorm(0, 0.001); effect ~ dnorm(0, 0.001)
}"
data <- list(y = trial$y, z = trial$z, complier = ifelse(trial$z == 1, trial$d, NA))
"""


def beside_jags() -> Iterator[Race]:
    cases = (
        (sc.BFL(random_state=0), make_cost_effectiveness_trial(1000, random_state=0), BFL, 100),
        (sc.BayesianPrincipalStrata(random_state=0), make_latent_class_trial(1000, random_state=0), MIXTURE, 30),
    )
    for est, a, script, target in cases:
        theirs = run_r("rjags", script + TIMED, pd.concat([a.y, a.z, a.d], axis=1))
        (seconds,) = median_seconds(lambda est=est, a=a: est.fit(None, a.y, a.z, a.d), rounds=15)
        ours = seconds / est.convergence_.filter(like="effect", axis=0)["ess"].min()
        yield Race(
            f"`{type(est).__name__}`, 1,000 rows, for 1,000 effective draws", 1000 * ours, "JAGS", 1000 * theirs, target
        )
