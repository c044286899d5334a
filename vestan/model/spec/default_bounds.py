"""The published bounds of p0 suit HIV. If the data lie beyond one, it decides every effect."""

from scipy import special

from vestan.errors import InputError
from vestan.model.spec.parameters import Parameter
from vestan.model.study import Study

_CONFLICT = 1.645  # standard errors beyond a bound: a one-sided test at 5%


def applies(study: Study, parameter: Parameter) -> bool:
    """Whether the parameter is a p0 whose bounds nobody chose."""
    model, prior = study.model, parameter.prior
    unchosen = model.as_published and not (model.p0_range or "p0" in model.priors)
    is_bounded = (prior.low, prior.high) == model.traits.p0_range != (0, 1)
    return parameter.kind == "p0" and unchosen and is_bounded


def refuse_conflict(parameter: Parameter, logit: float, error: float) -> None:
    """`logit` and its standard `error` are what the data say without the bounds."""
    low, high = parameter.prior.low, parameter.prior.high
    for side, bound, sign in (("above", high, 1), ("below", low, -1)):
        if sign * (logit - special.logit(bound)) > _CONFLICT * error:
            raise InputError(
                f"The data put {parameter.name} near {special.expit(logit):.2g}, {side} the "
                f"published prior's bound of {bound:g}. Held there, p0 would spoil every effect, "
                "and could even reverse the sign of the efficacy. Check --prevalence, and then "
                "choose the bounds yourself, as in --p0-range 0 1."
            )
