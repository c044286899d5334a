"""The values that options can take. The command line imports this, so it imports nothing."""

PRESETS = {
    "vax004": {"reports": "overdispersed", "rate": "lognormal"},
    "vax003": {"reports": "poisson", "rate": "gamma"},
    "vax003_subtype": {"reports": "poisson", "rate": "gamma"},
}
REPORTS = ("overdispersed", "poisson", "exact")
RATES = ("lognormal", "gamma")
CATEGORIES = ("values", "ranges")
LINKS = ("logit", "cloglog", "log")
DATE_ORDERS = ("day-first", "month-first")
DESIGN_METHODS = ("laplace", "nuts")

FORMS = ("integrated", "latent")
ENGINES = (*FORMS, "paper")
