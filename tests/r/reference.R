# R's results on the simulated cohort, stored in reference.json. From the repository's root:
#   mkdir -p build && python tests/r/make_inputs.py && Rscript tests/r/reference.R
# Debian: r-cran-relsurv r-cran-popepi r-cran-mice r-cran-epitools r-cran-metafor r-cran-jsonlite
suppressMessages({library(survival); library(relsurv); library(popEpi); library(Epi)})

x <- read.csv("tests/r/simulated_cohort.csv.gz")
pop <- read.csv("build/simulated_life_table.csv")
x$years <- x$days / 365.25
x$entry <- x$entry_days / 365.25
x$dead <- as.integer(x$status == "Died")
x$t2 <- pmin(x$years, 2)
x$dead2 <- as.integer(x$dead == 1 & x$years <= 2)
breaks <- c(0, 0.5, 1, 2)
out <- list(versions = sapply(
  c("survival", "relsurv", "popEpi", "mice", "epitools", "metafor"),
  function(name) as.character(packageVersion(name)), simplify = FALSE))
coefs <- function(b, v) data.frame(name = names(b), coef = unname(b), se = unname(sqrt(diag(v))))

# Follow-up split on all three time scales, so that each row has one population rate.
split_up <- function(entry, breaks) {
  lex <- Lexis(entry = list(fot = entry, per = year + entry, attained = age + entry),
               exit = list(fot = years), entry.status = 0L, exit.status = dead,
               data = cbind(x[names(x) != "entry"], entry = entry), notes = FALSE)
  rows <- as.data.frame(splitMulti(lex, fot = breaks, per = 1995:2011, attained = 0:101))
  middle <- rows$lex.dur / 2
  key <- paste(rows$sex, floor(rows$per + middle), floor(rows$attained + middle))
  rows$rate <- pop$rate[match(key, paste(pop$sex, pop$year, pop$age))]
  rows$start <- breaks[findInterval(rows$fot + middle, breaks)]
  transform(rows, d = lex.Xst, y = lex.dur, d_star = rate * lex.dur)
}
rows <- split_up(0, breaks)
cells <- aggregate(cbind(d, y, d_star) ~ hiv + sex + ethambutol + start, rows, sum)
out$cells <- cells
out$late_cells <- aggregate(cbind(d, y, d_star) ~ hiv + start, split_up(x$entry, breaks), sum)

excess <- function(formula, data) {
  family <- poisson()
  family$link <- "excess"
  family$linkfun <- function(mu) log(mu - data$d_star)
  family$linkinv <- function(eta) data$d_star + exp(eta)
  size <- ncol(model.matrix(formula, data))
  glm(formula, family, data, start = c(-2, rep(0, size - 1)), control = list(epsilon = 1e-13, maxit = 200))
}
model <- d ~ factor(start) + hiv + sex + ethambutol + offset(log(y))
grouped <- excess(model, cells)
out$grouped <- list(coef = coefs(coef(grouped), vcov(grouped)), deviance = deviance(grouped),
                    aic = AIC(grouped), bic = BIC(grouped),
                    pearson = residuals(grouped, "pearson"), residuals = residuals(grouped, "deviance"))
out$grouped$without_sex <- deviance(excess(update(model, . ~ . - sex), cells))
out$grouped$hiv_by_interval <- deviance(excess(update(model, . ~ . + hiv:factor(start)), cells))
held <- function(b) deviance(excess(
  d ~ factor(start) + I(hiv == "Unknown") + sex + ethambutol + offset(log(y) + b),
  transform(cells, b = b * (hiv == "Positive")))) - deviance(grouped) - qchisq(0.95, 1)
best <- coef(grouped)[["hivPositive"]]
out$grouped$profile <- c(uniroot(held, best - 1:0, tol = 1e-10)$root, uniroot(held, best + 0:1, tol = 1e-10)$root)
individual <- excess(model, rows)
out$individual <- coefs(coef(individual), vcov(individual))

cox <- function(formula, data = x) { fit <- coxph(formula, data); coefs(coef(fit), vcov(fit)) }
out$cox <- cox(Surv(t2, dead2) ~ hiv + sex + ethambutol)
out$cox_late <- cox(Surv(entry, t2, dead2) ~ hiv + sex + ethambutol, x[x$entry < 2, ])
spells <- survSplit(Surv(t2, dead2) ~ sex, x, cut = 1, episode = "k")
out$cox_varying <- cox(Surv(tstart, t2, dead2) ~ I((sex == "Male") * (k == 1)) + I((sex == "Male") * (k == 2)), spells)
known <- x[x$dead2 == 1 | x$years >= 2, ]
logistic <- glm(dead2 ~ hiv + sex + ethambutol, binomial, known, control = list(epsilon = 1e-13))
out$logistic <- coefs(coef(logistic), vcov(logistic))
risk <- glm(dead2 ~ hiv + sex + ethambutol, poisson, known, control = list(epsilon = 1e-13))
out$relative_risk <- coefs(coef(risk), vcov(risk) %*% crossprod(model.matrix(risk) * residuals(risk, "response")) %*% vcov(risk))
out$logrank <- survdiff(Surv(t2, dead2) ~ hiv, x)$chisq
# survdiff has no late entry; without tied deaths the Cox score test is the log-rank test.
out$logrank_late <- coxph(Surv(entry_days, days + id / 1e4, dead) ~ hiv, x, timefix = FALSE)$score
curve <- function(fit, times) with(summary(fit, times = times), data.frame(n_risk = n.risk, estimate = surv, se = std.err, lower, upper))
times <- c(0.5, 1, 2)
out$km <- curve(survfit(Surv(years, dead) ~ hiv, x, conf.type = "log-log"), times)
out$km_late <- curve(survfit(Surv(entry, years, dead) ~ 1, x, conf.type = "log-log"), times)

# popEpi's hazard-based life tables, in months. Given late entry it starts Pohar Perme's weights
# at entry; given a calendar window it runs them from diagnosis, as they should.
hazards <- data.frame(sex = pop$sex, per = pop$year, attained = pop$age, haz = pop$rate)
late <- function(method, from, window = list()) {
  lex <- Lexis(entry = list(fot = from, per = year + from, attained = age + from), exit = list(fot = years),
               entry.status = 0L, exit.status = dead, notes = FALSE,
               data = cbind(x[c("year", "age", "years", "dead", "sex")], from = from))
  as.data.frame(suppressMessages(survtab(
    Surv(fot, lex.Xst) ~ 1, data = lex, breaks = c(list(fot = (0:24) / 12), window), pophaz = hazards,
    surv.type = "surv.rel", relsurv.method = method, surv.method = "hazard")))
}
out$late_e2 <- late("e2", x$entry)[c("Tstop", "surv.obs", "SE.surv.obs", "r.e2", "SE.r.e2")]
out$period_pp <- late("pp", 0, list(per = c(2003, 2005)))[c("Tstop", "r.pp", "SE.r.pp")]

# R relsurv counts in days, with years of 365.241.
as_matrix <- function(sex) matrix(exp(-pop$rate[pop$sex == sex]), nrow = 101)
table <- transrate(as_matrix("Male"), as_matrix("Female"), yearlim = c(1995, 2010), int.length = 1)
r <- transform(x, time = years * 365.241, age = age * 365.241, year = as.Date(diagnosed), sex = ifelse(sex == "Male", 1, 2))
# rs.surv has Ederer I and II only at exits, so each estimate is stored with its exit's day.
net <- function(method) do.call(rbind, lapply(split(r, r$hiv), function(group) {
  days <- sapply(times, function(t) max(group$days[group$years <= t]))
  fit <- rs.surv(Surv(time, dead) ~ 1, group, ratetable = table, method = method)
  cbind(days = days, curve(fit, days / 365.25 * 365.241 + 1e-6))
}))
out$net <- sapply(c("pohar-perme", "ederer2", "ederer1"), net, simplify = FALSE)
crude <- summary(cmp.rel(Surv(time, dead) ~ 1, r, ratetable = table, add.times = times * 365.241), times = times)
out$crude <- list(disease = crude$est[1, ], other = crude$est[2, ], disease_variance = crude$var[1, ], other_variance = crude$var[2, ])
out$net_test <- rs.diff(Surv(time, dead) ~ age_group, r, ratetable = table)$test.stat
out$net_test_strata <- rs.diff(Surv(time, dead) ~ age_group + strata(hiv), r, ratetable = table)$test.stat

# Rubin's rules on five made-up estimates.
pooled <- list(estimates = c(1.52, 1.71, 1.38, 1.66, 1.49), se = c(0.21, 0.24, 0.2, 0.22, 0.23), n = 120, k = 5)
result <- mice::pool.scalar(pooled$estimates, pooled$se^2, n = pooled$n, k = pooled$k)
out$rubin <- c(pooled, list(estimate = result$qbar, variance = result$t, df = result$df, fmi = result$fmi))
# And on logistic fits to three completed copies, in which every fifth HIV result is shifted.
fits <- lapply(1:3, function(m) {
  levels <- c("Negative", "Positive", "Unknown")
  known$hiv <- levels[(match(known$hiv, levels) + m * (known$id %% 5 == 0) - 1) %% 3 + 1]
  glm(dead2 ~ hiv + sex, binomial, known, control = list(epsilon = 1e-13))
})
result <- mice::pool(mice::as.mira(fits))
out$mice <- cbind(summary(result, conf.int = TRUE)[c("term", "estimate", "p.value", "2.5 %", "97.5 %")], result$pooled[c("df", "fmi")])

# Rates and pooling, on made-up counts.
counts <- data.frame(a = c(17, 2, 40, 9, 0, 25), t1 = c(1661.9, 333, 2500, 410, 120, 980),
                     b = c(33, 8, 95, 7, 6, 71), t0 = c(1641.8, 146, 2100, 390, 135, 1010))
out$rates <- list(counts = counts)
out$rates$midp <- lapply(c(1, 2, 4), function(i) with(counts[i, ], {
  fit <- epitools::rateratio.midp(c(b, a), c(t0, t1))
  c(fit$measure[2, 2:3], fit$p.value[2, 1])
}))
out$rates$exact <- lapply(1:6, function(i) with(counts[i, ], {
  fit <- poisson.test(c(a, b), c(t1, t0))
  c(fit$conf.int, fit$p.value)
}))
out$rates$single <- with(counts, epitools::pois.exact(b, t0))[c("lower", "upper")]
mh <- metafor::rma.mh(measure = "IRR", x1i = a, t1i = t1, x2i = b, t2i = t0, data = counts)
out$rates$mh <- c(mh$beta, mh$se, mh$ci.lb, mh$ci.ub)
out$rates$pooled <- sapply(c("FE", "DL", "PM", "REML"), function(method) {
  fit <- metafor::rma(measure = "IRR", x1i = a, t1i = t1, x2i = b, t2i = t0, data = counts, method = method,
                      control = list(threshold = 1e-10, tol = 1e-12, stepadj = 0.5, maxiter = 10000))
  list(estimate = c(fit$beta), se = fit$se, tau2 = fit$tau2, i2 = fit$I2, q = fit$QE, weights = weights(fit))
}, simplify = FALSE)

jsonlite::write_json(out, "tests/r/reference.json", digits = 12, auto_unbox = TRUE, dataframe = "columns")
