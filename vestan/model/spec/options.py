"""The table of options: a field each, with its check, flag, wording and what it excludes.

Config files, saved fits, the command line and descriptions all follow from it. The command line
imports this, so it imports no numerical library.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from vestan.errors import InputError
from vestan.model.spec import checks, choices, spelling
from vestan.model.spec import prevalence as of_partners
from vestan.model.spec.presets import PRESETS, Preset

# When an option cannot be used, and the reason, which completes "... cannot be used with".
Exclusion = tuple[Callable[[Any], Any], str]

STUDY, EFFECTS, PEOPLE, REPORTS, PRIORS = (
    "The study",
    "Effects on transmission",
    "How people and partners differ",
    "Behaviour and its reports",
    "Priors",
)


@dataclass(frozen=True)
class Option:
    section: str
    help: str
    metavar: str | tuple[str, ...] = ""  # a tuple lists the choices; a switch has neither
    check: Callable[[str, Any], Any] | None = None  # returns the value in its usual type
    typed: Callable[[Any, str], Any] | None = None  # from what follows the flag
    flag: str = ""  # if it is not the name
    repeated: bool = False
    title: str = ""  # in a description of the model, which is silent without one
    words: str | Callable[[Any], str] = "{}"
    excludes: tuple[Exclusion, ...] = ()


def _row(default: Any, *described: Any, **more: Any) -> Any:
    metadata = {"option": Option(*described, **more)}
    if default == {}:
        return dataclasses.field(default_factory=dict, hash=False, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def listed(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {listed(each)}" for name, each in value.items())
    if isinstance(value, tuple):
        return ", ".join(map(listed, value))
    return value if isinstance(value, str) else f"{value:g}"


_NO_OUTCOME = (lambda m: not m.outcome, "--no-outcome, which leaves out infections")
_EXACT = (lambda m: m.reports == "exact", "--reports exact, which models no contact rate")
_CHALLENGES = (lambda m: m.traits.challenges, "--model challenge, where each exposure is known")
_RANGES = (lambda m: m.categories == "ranges", "--categories ranges, whose counts are not known")
_TYPES = (lambda m: m.types, "--types")


# fmt: off
@dataclass(frozen=True, kw_only=True, repr=False)
class Options:
    preset: str

    prevalence: float | str | Mapping[str, float | str] | None = _row(
        None, STUDY,
        "Proportion of contacts with an infectious partner. Needed to fit infections. P is "
        "0.06, a column, or uncertain: '0.06(0.04,0.09)' or 12/200. Names make strains.",
        "P|E=P,B=P", of_partners.checked, spelling.one_or_named)
    as_published: bool = _row(
        False, STUDY, "Make the paper's choices wherever vestan's defaults differ from them.",
        title="defaults", words="as published")
    subset: bool = _row(
        True, STUDY, "Leave out condom use or needle sharing.", flag="--no-subset",
        excludes=((lambda m: m.traits.only_subset_infects and m.outcome,
                   "{preset}, in which only the subset infects, unless with --no-outcome"),
                  _CHALLENGES))
    outcome: bool = _row(
        True, STUDY, "Leave out infections: fit contacts alone.", flag="--no-outcome",
        excludes=((_EXACT[0], "--reports exact: there is nothing left to fit"),))
    types: Sequence[str] = _row(
        (), STUDY, "Types of contact, each with columns such as contacts_A.", "A,B", checks.types,
        title="contact types", words=listed,
        excludes=(_CHALLENGES,))
    untested_visits: bool = _row(
        False, STUDY, "An empty `infected` means that there was no test.",
        title="untested visits", words="infection lies between two tests", excludes=(_NO_OUTCOME,))
    timing: str | None = _row(
        None, STUDY, "An infection fell somewhere in its interval, or on its last day, as in a "
        "time-to-event table.  [default: visit, or event for an ADaM table]", ("visit", "event"),
        title="timing", words=lambda given: f"infections are dated by {given}",
        excludes=(_NO_OUTCOME, _CHALLENGES,
                  (lambda m: m.timing == "event" and m.untested_visits,
                   "--untested-visits if it is event, which dates every infection")))
    from_day: float | None = _row(
        None, STUDY, "Count infections from this day since entry, as in a per-protocol analysis.",
        "D", checks.from_day, spelling.number_or_text, title="infections count",
        words="from day {:g}", excludes=(_NO_OUTCOME, _CHALLENGES))
    dose: str | None = _row(
        None, STUDY, "The dose of each challenge. p0 is then per unit of dose.", "COLUMN",
        checks.column, title="dose",
        excludes=((lambda m: not m.traits.challenges, "{preset}: add --model challenge"),
                  (lambda m: m.link != "cloglog", "a link other than cloglog"),
                  (lambda m: m.prevalence != 1, "--prevalence, as every challenge is infectious"),
                  (lambda m: m.frailty == "beta", "--frailty beta, which would depend on the "
                   "dose's unit. --frailty gamma gives the beta-Poisson model")))
    double_infections: bool | None = _row(
        None, STUDY, "Strains' outcomes sum to one, even with --as-published.",
        title="double infections", words=lambda given: "modelled" if given else "as in equation 6",
        excludes=((lambda m: m.double_infections and not m.outcome, _NO_OUTCOME[1]),
                  (lambda m: m.double_infections and not m.strains,
                   "{preset}, which has no subtypes")))

    formula: str | None = _row(
        None, EFFECTS, "The terms of the risk per contact, as in 'vaccine * sex + age'.", "TERMS",
        checks.formula, title="formula", excludes=(_NO_OUTCOME,))
    by: str | None = _row(
        None, EFFECTS, "Strata, each with its own p0 and efficacy.", "COLUMN", checks.column,
        title="strata", excludes=(_NO_OUTCOME,))
    covariates: Sequence[str] = _row(
        (), EFFECTS, "An effect on transmission. factor(COLUMN) reads numbers as levels.", "COLUMN",
        checks.columns, flag="--covariate", repeated=True, title="covariates", words=listed,
        excludes=(_NO_OUTCOME,))
    link: str = _row(
        "logit", EFFECTS, "The scale of the effects.  [default: logit]", choices.LINKS,
        title="link",
        excludes=(_NO_OUTCOME, (lambda m: m.link == "log" and m.frailty == "beta",
                                "--frailty beta, as some subjects' chance would pass one")))
    waning: str | Sequence[float] | None = _row(
        None, EFFECTS, "Efficacy changes with time in the trial.", "trend|DAY,DAY", checks.waning,
        spelling.waning, title="waning",
        words=lambda days: days if days == "trend" else f"steps at day {listed(days)}",
        excludes=(_NO_OUTCOME, (lambda m: m.protection == "all-or-none",
                                "--protection all-or-none, which has no leaky efficacy to wane")))
    ve_by_type: bool = _row(
        False, EFFECTS, "Each type of contact has its own efficacy.", title="efficacy",
        words="by type",
        excludes=(_NO_OUTCOME, (lambda m: not m.types, "one type of contact: add --types"),
                  (lambda m: m.protection == "all-or-none",
                   "--protection all-or-none, which protects against every type"),
                  (lambda m: m.background, "--background, which is of no type")))

    frailty: str | float | None = _row(
        None, PEOPLE, "Susceptibility varies. A number fixes the gamma's variance.",
        "gamma|beta|VARIANCE", checks.frailty, spelling.number_or_text, title="frailty",
        words=lambda given: given if isinstance(given, str) else f"gamma, of variance {given:g}",
        excludes=(_NO_OUTCOME, (lambda m: m.frailty == "beta" and (m.strains or m.types),
                                "several strains or types if it is beta, which gives each subject "
                                "one p0. Use --frailty gamma")))
    immune: bool = _row(
        False, PEOPLE, "A share of every arm cannot be infected.", title="immune share",
        words="estimated", excludes=(_NO_OUTCOME,))
    protection: str = _row(
        "leaky", PEOPLE, "The vaccine lowers everyone's risk, fully protects some, or both.  "
        "[default: leaky]", ("leaky", "all-or-none", "both"), title="protection",
        excludes=(_NO_OUTCOME,))
    partner: str | None = _row(
        None, PEOPLE, "All contacts, or those of one type, are with one partner.", "steady[=TYPE]",
        checks.partner, title="partner",
        excludes=(_NO_OUTCOME,
                  (lambda m: m.prevalence == 1,
                   "a prevalence of 1, where every partner is infectious"),
                  (lambda m: m.partner[7:] not in ("", *m.types),
                   "a type that --types does not name")))
    background: bool = _row(
        False, PEOPLE, "Infections also come from sources that are not reported.",
        title="unreported sources", words="modelled",
        excludes=(_NO_OUTCOME, (lambda m: m.traits.challenges and not m.dose,
                                "--model challenge, unless with --dose")))

    reports: str = _row(
        dataclasses.MISSING, REPORTS,
        "How reports vary around the true rate. exact: they are the true counts.", choices.REPORTS,
        excludes=(_CHALLENGES,))
    rate: str = _row(dataclasses.MISSING, REPORTS, "Distribution of contact rates.", choices.RATES)
    independent: bool = _row(
        False, REPORTS, "Fix rho and gamma at zero.", title="intervals",
        words="independent within a subject", excludes=(_EXACT,))
    correlation: str = _row(
        "exchangeable", REPORTS, "Between a subject's intervals. ar1 decays, and is slow.  "
        "[default: exchangeable]", ("exchangeable", "ar1"), title="correlation",
        excludes=(_EXACT, (lambda m: m.independent, "--independent"),
                  (_TYPES[0], "--types, which are tied by subject effects that ar1 does not have")))
    behaviour_by: str | None = _row(
        None, REPORTS, "Rates and shares differ by vaccine, or a group.", "COLUMN", checks.column,
        title="behaviour by",
        excludes=(_EXACT, (lambda m: m.behaviour_by in m.traits.grouping,
                           "that column in {preset}, where behaviour already differs by it")))
    rate_formula: str | None = _row(
        None, REPORTS, "The terms of the contact rate. 1 pools.  [default: the arm, the strata and "
        "the risk's terms that are constant within a subject]", "TERMS", checks.formula,
        title="rate formula",
        excludes=((lambda m: _EXACT[0](m) and m.rate_formula != "1", _EXACT[1]),))
    rate_covariates: Sequence[str] = _row(
        (), REPORTS, "An effect on the contact rate.", "COLUMN", checks.columns,
        flag="--rate-covariate", repeated=True, title="rate covariates", words=listed,
        excludes=(_EXACT,))
    recall: float | str | None = _row(
        None, REPORTS, "A report covers only this much of its interval, in --time-unit.",
        "DAYS|COLUMN", checks.recall, spelling.number_or_text, title="recall window", words=listed,
        excludes=(_EXACT,))
    categories: str | None = _row(
        None, REPORTS,
        "Read frequency and sharing as assigned values, or these and 100+ as ranges.  "
        "[default: categories are ranges]",
        choices.CATEGORIES, title="categories", words="read as {}",
        excludes=((lambda m: _RANGES[0](m) and _EXACT[0](m), "--reports exact, if it is ranges"),))
    category_values: Mapping[str, Mapping[str, float]] = _row(
        {}, REPORTS, "As in sharing.none=0.05.", "COLUMN.NAME=X", checks.category_values,
        spelling.category_values, flag="--category-value", repeated=True, title="category values",
        words=listed, excludes=((_RANGES[0], "--categories ranges, which assigns no values"),))
    category_cuts: Mapping[str, Sequence[float]] = _row(
        {}, REPORTS, "As in sharing=1/4,3/4.", "COLUMN=A,B", checks.category_cuts,
        spelling.category_cuts, repeated=True, title="category cuts",
        words=lambda cuts: ", ".join(f"{k} {a:.4g} and {b:.4g}" for k, (a, b) in cuts.items()))
    missing_reports: bool = _row(
        False, REPORTS, "Integrate over empty reports.", title="missing reports",
        words="integrated over, as missing at random", excludes=(_EXACT,))
    report_factor: float | Mapping[str, float] = _row(
        1.0, REPORTS, "Reported over true contacts, or by arm.", "F|ARM=F", checks.report_factor,
        spelling.one_or_named, title="reported over true", words=listed,
        excludes=(_EXACT, (lambda m: m.validation, "--validation, which estimates it")))
    validation: bool = _row(
        False, REPORTS, "Some rows have true_contacts, which give the bias of reports.",
        title="validation", words="true counts of some intervals", excludes=(_EXACT, _RANGES))
    bias_by_arm: bool = _row(
        False, REPORTS, "Estimate that bias in each arm.", title="reporting bias", words="by arm",
        excludes=((lambda m: not m.validation, "no true counts: add --validation"),))
    second_report: bool = _row(
        False, REPORTS, "Some rows have second_contacts, such as a partner's report.",
        title="second report", words="modelled", excludes=(_EXACT, _RANGES))

    p0_range: tuple[float, float] | None = _row(
        None, PRIORS, "A uniform prior of p0.  [default: Beta(1/2, 1/2) at the centre of the data]",
        "LOW HIGH", checks.p0_range)
    priors: Mapping[str, str] = _row(
        {}, PRIORS, "As in 've=normal(0,1)'.", "NAME=PRIOR",
        lambda name, given: checks.mapping(name, given, '{"ve": "normal(0, 1)"}'), spelling.pairs,
        flag="--prior", repeated=True)
    # fmt: on

    @property
    def traits(self) -> Preset:
        return PRESETS[self.preset]

    @property
    def strains(self) -> tuple[str, ...]:
        """Those that the prevalence names, or else the preset's."""
        named = tuple(self.prevalence) if isinstance(self.prevalence, Mapping) else ()
        return named if named and set(named) != set(self.traits.strains) else self.traits.strains

    @property
    def markov(self) -> bool:
        """Whether a subject's scores form a chain in time, which only the latent form samples."""
        return self.correlation == "ar1"

    @property
    def centres_baseline(self) -> bool:
        """Whether the baseline's prior is on the risk at the centre of the data, and not on p0."""
        return not (self.as_published or self.p0_range or "p0" in self.priors)

    @property
    def baseline(self) -> str:
        """The kind of parameter that is sampled. With doses, p0 can round to 1 in a large unit."""
        return "dose_hazard" if self.dose and self.centres_baseline else "p0"

    @property
    def sums_over_frailty(self) -> bool:
        """With doses it has a closed form."""
        return bool(self.frailty) and not self.dose

    @property
    def models_typing(self) -> bool:
        """Whether the strains' outcomes sum to one. Otherwise they are those of equation 6."""
        chosen = not self.as_published if self.double_infections is None else self.double_infections
        return bool(chosen and self.outcome and self.strains)


TABLE: dict[str, Option] = {
    each.name: each.metadata["option"] for each in dataclasses.fields(Options) if each.metadata
}
OPTIONS = tuple(TABLE)


def flag(name: str) -> str:
    return TABLE[name].flag or f"--{name.replace('_', '-')}"


def default_of(name: str) -> Any:
    own = Options.__dataclass_fields__[name]
    return own.default_factory() if callable(own.default_factory) else own.default


def changed_options(model: Options) -> dict[str, Any]:
    """The options that are not as in the preset."""
    usual = {name: model.traits.options.get(name, default_of(name)) for name in OPTIONS}
    return {name: value for name in OPTIONS if (value := getattr(model, name)) != usual[name]}


def checked(name: str, value: Any) -> Any:
    """The value of one option in its usual type."""
    row, default = TABLE[name], default_of(name)
    if hasattr(value, "tolist"):  # an array cannot be compared with a choice
        value = value.tolist()
    if isinstance(row.metavar, tuple):
        checks.choose(name, value, (None, *row.metavar) if default is None else row.metavar)
    elif not row.metavar:
        checks.choose(name, value, (True, False, default))
    return row.check(name, value) if row.check else value


def refuse_exclusions(model: Options) -> None:
    for name in changed_options(model):
        for applies, reason in TABLE[name].excludes:
            if applies(model):
                reason = reason.format(preset=model.preset)
                raise InputError(f"{flag(name)} cannot be used with {reason}.")


def refuse_unserved(model: Options, engine: str, served: Mapping[str, Any]) -> None:
    """`served` maps each option that an engine serves to True, or to a test of its value."""
    for name, value in changed_options(model).items():
        test = served.get(name, False)
        if not (test(value) if callable(test) else test):
            shown = f" {value}" if callable(test) and isinstance(value, str) else ""
            raise InputError(
                f"The {engine} engine cannot serve {flag(name)}{shown}. The default engine can."
            )


def prevalences(model: Options) -> list[of_partners.Prevalence]:
    """The prevalence of each strain, or the only one."""
    if model.prevalence is None:
        example = "E=0.225,B=0.075" if model.strains else "0.06"
        raise InputError(
            "The prevalence of infection among partners is needed: p0 scales with it, so there "
            f"is no default. Give it as in --prevalence {example}."
        )
    if isinstance(model.prevalence, Mapping):
        return [of_partners.parse(model.prevalence[strain]) for strain in model.strains]
    return [of_partners.parse(model.prevalence)]
