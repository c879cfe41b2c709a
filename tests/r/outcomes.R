# R's Cox and competing-risk results on the simulated cohort, stored in outcomes.json.
# From the repository's root: Rscript tests/r/outcomes.R
# Debian: r-cran-survival r-cran-cmprsk r-cran-jsonlite
suppressMessages({library(survival); library(cmprsk)})

x <- read.csv("tests/r/simulated_cohort.csv.gz")
x$dead <- x$status == "Died"
x$cause <- factor(x$status, c("Alive", "Died", "Lost"))
x$weeks <- ceiling(x$days / 7)
days <- c(90, 365, 700)
coefs <- function(b, v) list(coef = unname(b), se = unname(sqrt(diag(v))))
out <- list(versions = sapply(c("survival", "cmprsk"), function(name) as.character(packageVersion(name)), simplify = FALSE))

for (ties in c("efron", "breslow")) {
  model <- Surv(entry_days, days, dead) ~ hiv + age + strata(sex)
  fit <- coxph(model, x, ties = ties)
  robust <- coxph(model, x, ties = ties, cluster = centre)
  curve <- summary(survfit(fit, data.frame(hiv = "Positive", age = 40, sex = "Male"), conf.type = "log-log"), days)
  out[[ties]] <- list(
    fit = coefs(coef(fit), vcov(fit)), llf = fit$loglik[2], robust = coefs(coef(fit), vcov(robust)),
    zph = unname(cox.zph(fit)$table[, "chisq"]),
    predicted = cbind(curve$surv, curve$std.err, curve$lower, curve$upper))
}
out$residuals <- unname(quantile(residuals(coxph(Surv(days, dead) ~ hiv + age, x), "scaledsch")[, "age"]))

curve <- summary(survfit(Surv(entry_days, days, cause) ~ 1, x, id = id), days)
out$incidence <- list(estimate = c(curve$pstate[, 2:3]), se = c(curve$std.err[, 2:3]))
out$gray <- unname(cuminc(x$weeks, x$cause, x$hiv, cencode = "Alive")$Tests[, "stat"])

# Censor some, and the women more, so that the weights matter.
x$cut <- ifelse(x$sex == "Female", 10 + x$id %% 90, 40 + x$id %% 130)
x$seen <- ifelse(x$weeks > x$cut, "Alive", x$status)
covariates <- model.matrix(~ hiv + sex + age, x)[, -1]
for (name in c("shared", "by_sex")) {
  fit <- crr(pmin(x$weeks, x$cut), x$seen, covariates, failcode = "Died", cencode = "Alive",
             cengroup = if (name == "shared") rep(1, nrow(x)) else x$sex, gtol = 1e-12)
  out$fine_gray[[name]] <- coefs(fit$coef, fit$var)
}

jsonlite::write_json(out, "tests/r/outcomes.json", digits = 12, auto_unbox = TRUE)
