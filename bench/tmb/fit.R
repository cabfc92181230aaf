# Rscript fit.R LIBRARY INPUT THREADS REPEATS
# Fits the template to INPUT (JSON), and prints the result as JSON. `seconds` times nlminb and
# sdreport alone: taping the function and analysing its sparsity count as compiling.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(TMB))
dyn.load(dynlib(arguments[1]))
input <- jsonlite::fromJSON(arguments[2])
input$parameters$logScale <- as.numeric(input$parameters$logScale)
# Without a correlation between ages, it is held at zero.
held <- if (length(input$parameters$itrans_rho)) list() else list(itrans_rho = factor(NA))
if (length(held)) input$parameters$itrans_rho <- 0
threads <- as.integer(arguments[3])
invisible(capture.output(config(trace.parallel = 0, trace.optimize = 0, trace.atomic = 0, DLL = "assessment")))
if (threads > 1) invisible(openmp(threads, DLL = "assessment"))

seconds <- numeric()
for (run in seq_len(as.integer(arguments[4]))) {
  objective <- MakeADFun(input$data, input$parameters, random = c("log_f", "log_n"),
                         map = held, DLL = "assessment", silent = TRUE)
  started <- proc.time()[["elapsed"]]
  optimum <- nlminb(objective$par, objective$fn, objective$gr,
                    control = list(eval.max = 2000, iter.max = 1000))
  report <- sdreport(objective, getReportCovariance = FALSE)
  seconds[run] <- proc.time()[["elapsed"]] - started
}

is_ssb <- names(report$value) == "log_ssb"
cat(jsonlite::toJSON(list(
  nll = optimum$objective, iterations = optimum$iterations, seconds = median(seconds),
  max_gradient = max(abs(report$gradient.fixed)),
  log_ssb = unname(report$value[is_ssb]), log_ssb_se = report$sd[is_ssb]
), auto_unbox = TRUE, digits = NA), "\n")
