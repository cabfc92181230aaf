# Rscript refits.R LIBRARY INPUT CORES
# For each replicate, fits the data of each year in turn, from where the last fit ended. Replicates
# are forked over the cores. Only the searches are timed: neither taping, nor the rest of a loop.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(TMB))
dyn.load(dynlib(arguments[1]))
name <- basename(arguments[1])
input <- jsonlite::fromJSON(arguments[2], simplifyDataFrame = FALSE)
cores <- as.integer(arguments[3])
invisible(capture.output(config(trace.parallel = 0, trace.optimize = 0, trace.atomic = 0, DLL = name)))

lengthen <- function(x, years) {
  if (is.matrix(x)) x[pmin(seq_len(years), nrow(x)), ] else x[pmin(seq_len(years), length(x))]
}

replicate_of <- function(sets) {
  parameters <- input$parameters
  seconds <- 0
  estimates <- numeric()
  for (data in sets) {
    parameters[input$random] <- lapply(parameters[input$random], lengthen, data$years)
    if (name == "assessment") parameters$logScale <- as.numeric(unlist(parameters$logScale))
    objective <- MakeADFun(data, parameters, random = input$random, DLL = name, silent = TRUE)
    started <- Sys.time()
    nlminb(objective$par, objective$fn, objective$gr, control = list(eval.max = 2000, iter.max = 1000))
    seconds <- seconds + as.numeric(Sys.time() - started, units = "secs")
    best <- objective$env$last.par.best
    parameters <- objective$env$parList(par = best)
    estimates <- c(estimates, objective$report(best)$expected)
  }
  list(estimates = estimates, seconds = seconds)
}

runs <- parallel::mclapply(input$replicates, replicate_of, mc.cores = cores)
cat(jsonlite::toJSON(list(
  values = unlist(lapply(runs, `[[`, "estimates")), seconds = sum(sapply(runs, `[[`, "seconds")) / cores
), auto_unbox = TRUE, digits = NA), "\n")
