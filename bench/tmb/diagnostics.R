# Rscript diagnostics.R LIBRARY INPUT CASE CORES
# Jobs are forked over the cores. As in fit.R, taping counts as compiling and is not timed.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(TMB))
dyn.load(dynlib(arguments[1]))
input <- jsonlite::fromJSON(arguments[2], simplifyDataFrame = FALSE)
cores <- as.integer(arguments[4])
options(mc.cores = cores)
invisible(capture.output(config(trace.parallel = 0, trace.optimize = 0, trace.atomic = 0, DLL = "assessment")))
now <- function() proc.time()[["elapsed"]]

tape <- function(job) {
  job$parameters$logScale <- as.numeric(job$parameters$logScale)
  MakeADFun(job$data, job$parameters, random = c("log_f", "log_n"), DLL = "assessment", silent = TRUE)
}

refit_all <- function(jobs, value = function(objective, optimum) optimum$objective) {
  runs <- parallel::mclapply(jobs, function(job) {
    objective <- tape(job)
    started <- now()
    optimum <- nlminb(objective$par, objective$fn, objective$gr, control = list(eval.max = 2000, iter.max = 1000))
    seconds <- now() - started
    c(value(objective, optimum), seconds)
  })
  list(values = sapply(runs, `[`, 1), seconds = sum(sapply(runs, `[`, 2)) / cores)
}

peel <- function(years) {
  job <- input$fit
  kept <- with(job$data, year <= ave(year, fleet, FUN = max) - years)
  shorten <- function(x) if (is.matrix(x)) head(x, -years) else if (length(x) == length(kept)) x[kept] else x
  list(data = lapply(job$data, shorten), parameters = lapply(job$parameters, shorten))
}

nudge <- function(i, job = input$fit, step = 0.01) {
  job$data$log_observed[i] <- job$data$log_observed[i] + step
  job
}

# The last year's catch at the target Fbar.
log_advice <- function(objective, optimum) {
  best <- objective$env$parList(par = objective$env$last.par.best)
  last <- function(x) x[nrow(x), ]
  with(objective$env$data, {
    f <- exp(last(best$log_f)[state_of_age + 1])
    f <- input$target_f * f / mean(f[fbar_ages + 1])
    z <- f + last(natural_mortality)
    log(sum(exp(last(best$log_n)) * f / z * (1 - exp(-z)) * last(catch_weight)))
  })
}

result <- switch(arguments[3],
  refits = refit_all(c(lapply(1:5, peel), input$jitters, input$simulations)),
  fits = refit_all(input$simulations),
  gradients = {
    side <- function(step) refit_all(lapply(input$nudges, function(job) nudge(job$nudged, job, step)), log_advice)
    up <- side(0.02)
    down <- side(-0.02)
    list(values = (up$values - down$values) / 0.04, seconds = up$seconds + down$seconds)
  },
  sensitivity = {
    count <- length(input$fit$data$log_observed)
    list(seconds = refit_all(lapply(round(seq(1, count, length.out = 20)), nudge))$seconds * count / 20)
  },
  residuals = {
    input$fit$data$wide_start <- 1
    objective <- tape(input$fit)
    objective$fn(objective$par)
    started <- now()
    found <- oneStepPredict(objective, "log_observed", "keep", discrete = FALSE, trace = FALSE, parallel = cores > 1)
    list(values = found$residual, seconds = now() - started)
  }
)
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA, na = "null"), "\n")
