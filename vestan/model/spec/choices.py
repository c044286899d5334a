"""The values that options can take. The command line imports this, so it imports nothing."""

REPORTS = ("overdispersed", "poisson", "exact")
RATES = ("lognormal", "gamma", "mixture")
CATEGORIES = ("values", "ranges")
LINKS = ("logit", "cloglog", "log")
DATE_ORDERS = ("day-first", "month-first")
DESIGN_METHODS = ("laplace", "nuts")

FORMS = ("integrated", "latent")
EXPORTED = (*FORMS, "plain")
CALIBRATED = (*FORMS, "paper")  # calibration sets its own priors, and a plain program's are fixed
ENGINES = (*EXPORTED, "paper")
MARGIN = 0.3  # the efficacy that VAX003, VAX004 and RV144 set out to exceed
