# Rscript tmb.R MODEL.cpp, in a folder that holds data.R. The library is compiled unless the folder has it.
suppressMessages(library(TMB))
data <- new.env()
source("data.R", data)
if (!file.exists(dynlib("tmb"))) {
  file.copy(commandArgs(TRUE)[1], "tmb.cpp")
  invisible(compile("tmb.cpp", flags = "-O2", safebounds = FALSE))
}
dyn.load(dynlib("tmb"))
model <- MakeADFun(mget(c("model", "event", "first", "count", "covariate"), data), list(x = data$x), DLL = "tmb", silent = TRUE)
# The lowest call that gives a gradient, so that R's own overhead counts for little.
gradient <- function() model$env$f(data$x, order = 1)
each <- function(n) system.time(for (i in seq_len(n)) gradient(), gcFirst = FALSE)[["user.self"]] / n
n <- ceiling(0.1 / max(each(20), 1e-5))
write.csv(data.frame(seconds = median(replicate(15, each(n))), loglik = model$fn(data$x), slope = c(gradient())),
          "result.csv", row.names = FALSE)
