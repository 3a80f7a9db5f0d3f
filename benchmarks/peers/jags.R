# Rscript jags.R MODEL.jags PARAMETER..., in a folder that holds data.R. Data named start_X are starting values of X.
suppressMessages(library(rjags))
arguments <- commandArgs(TRUE)
given <- new.env()
source("data.R", given)
given <- as.list(given)
is_start <- startsWith(names(given), "start_")
starts <- setNames(given[is_start], sub("start_", "", names(given)[is_start]))
chain <- function(seed) {
  inits <- c(starts, .RNG.name = "base::Mersenne-Twister", .RNG.seed = seed)
  model <- jags.model(arguments[1], given[!is_start], inits, n.adapt = 1000, quiet = TRUE)
  as.matrix(coda.samples(model, arguments[-1], 10000, progress.bar = "none"))
}
seconds <- sum(system.time(draws <- lapply(1:2, chain))[c("user.self", "sys.self")])
write.csv(data.frame(sampling = seconds), "result.csv", row.names = FALSE)
write.csv(do.call(rbind, draws), "draws.csv", row.names = FALSE)
