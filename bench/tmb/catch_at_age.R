# Rscript catch_at_age.R LIBRARY INPUT
# `seconds` times nlminb and sdreport. The search is restarted until it gains no more.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(TMB))
dyn.load(dynlib(arguments[1]))
input <- jsonlite::fromJSON(arguments[2])
objective <- MakeADFun(input$data, input$parameters, random = "log_recruits",
                       DLL = "catch_at_age", silent = TRUE)
is_share <- names(objective$par) == "log_selectivity"

started <- proc.time()[["elapsed"]]
optimum <- list(par = objective$par, objective = Inf)
repeat {
  before <- optimum$objective
  optimum <- nlminb(optimum$par, objective$fn, objective$gr, lower = ifelse(is_share, -21, -Inf),
                    upper = ifelse(is_share, 0, Inf), control = list(eval.max = 5000, iter.max = 3000))
  if (optimum$convergence == 0 || optimum$objective > before - 1e-6) break
}
report <- suppressWarnings(sdreport(objective, getReportCovariance = FALSE))
cat(jsonlite::toJSON(list(
  nll = optimum$objective, seconds = proc.time()[["elapsed"]] - started, log_ssb = unname(report$value)
), auto_unbox = TRUE, digits = NA), "\n")
