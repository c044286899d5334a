# Exported by vestan: $ABOUT, $FORM. Run it in this folder.
library(cmdstanr)

model <- cmdstan_model("model.stan")
fit <- model$sample(
  data = "data.json", init = sprintf("init-%d.json", 1:4), seed = $SEED, sig_figs = 12,
  chains = 4, parallel_chains = getOption("mc.cores", 1), iter_sampling = $DRAWS,
  $TUNING
)
fit$diagnostic_summary()

# The draws under vestan's names, which `vestan crosscheck` reads. To see a parameter that you
# have added, give it a row in parameters.csv.
key <- read.csv("parameters.csv")
key <- key[key$stan %in% fit$metadata()$variables, ]
transforms <- list(none = identity, exp = exp, `1-exp` = function(x) -expm1(x))
sampled <- as.data.frame(fit$draws(key$stan, format = "draws_df"))
draws <- sampled[c(".chain", ".iteration", ".draw")]
for (k in seq_len(nrow(key))) {
  draws[[key$parameter[k]]] <- transforms[[key$transform[k]]](sampled[[key$stan[k]]])
}
write.csv(draws, "draws.csv", row.names = FALSE)
print(posterior::summarise_draws(posterior::as_draws_df(draws)), n = Inf)
