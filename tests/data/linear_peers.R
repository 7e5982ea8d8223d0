# Writes linear_peers.json: what AER, sandwich and systemfit give on the simulated trial. Run from this folder.
suppressMessages({library(AER); library(systemfit); library(jsonlite)})
trial <- read.csv("sim_cost_effectiveness.csv")
row <- seq_len(nrow(trial)) - 1
trial$weight <- 1 + row %% 4
trial$site <- row %% 40
trial$third <- trial$qaly^2 + trial$age / 50

plain <- ivreg(cost ~ d + age + eq5d | z + age + eq5d, data = trial)
weighted <- update(plain, weights = weight)
entry <- function(fit, cov) list(effect = coef(fit)[["d"]], stderr = sqrt(cov["d", "d"]))
joint <- function(fit, treatment) {
  chosen <- endsWith(names(coef(fit)), paste0("_", treatment))
  list(effect = unname(coef(fit)[chosen]), cov = unname(vcov(fit)[chosen, chosen]))
}
equations <- function(treatment) list(
  cost = reformulate(c(treatment, "age"), "cost"),
  qaly = reformulate(c(treatment, "age", "eq5d"), "qaly"),
  third = reformulate(treatment, "third")
)
write_json(list(
  classical = entry(plain, vcov(plain)),
  robust = entry(plain, vcovHC(plain, "HC1")),
  weighted = entry(weighted, vcovHC(weighted, "HC1")),
  clustered = entry(weighted, vcovCL(weighted, cluster = trial$site, type = "HC1")),
  three_sls = joint(systemfit(equations("d"), "3SLS", inst = ~ z + age + eq5d, data = trial), "d"),
  sur = joint(systemfit(equations("z"), "SUR", data = trial), "z")
), "linear_peers.json", auto_unbox = TRUE, digits = 12, pretty = TRUE)
