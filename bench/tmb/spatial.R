# Rscript spatial.R LIBRARY INPUT
# As in fit.R, `seconds` times nlminb and sdreport alone.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(TMB))
dyn.load(dynlib(arguments[1]))
input <- jsonlite::fromJSON(arguments[2])
invisible(capture.output(config(trace.parallel = 0, trace.optimize = 0, trace.atomic = 0, DLL = "spatial")))
sparse <- function(m) Matrix::sparseMatrix(m$row, m$column, x = m$value, index1 = FALSE, repr = "T")
data <- c(input$data, lapply(input$matrices, sparse))

seconds <- numeric()
for (run in 1:3) {
  objective <- MakeADFun(data, input$parameters, random = "field", DLL = "spatial", silent = TRUE)
  started <- proc.time()[["elapsed"]]
  optimum <- nlminb(objective$par, objective$fn, objective$gr)
  report <- sdreport(objective, getReportCovariance = FALSE)
  seconds[run] <- proc.time()[["elapsed"]] - started
}
cat(jsonlite::toJSON(list(
  nll = optimum$objective, seconds = median(seconds), log_index = unname(report$value), log_index_se = report$sd
), auto_unbox = TRUE, digits = NA), "\n")
