"""The presets, as data. Nothing else asks for a preset's name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Preset:
    about: str
    options: Mapping[str, Any]  # its own defaults
    only_subset_infects: bool = False
    strains: tuple[str, ...] = ()  # unless the prevalence names others
    grouping: tuple[str, ...] = ()  # columns of 0 and 1, whose levels differ in behaviour
    effects: Mapping[str, str] = field(default_factory=dict)  # on transmission: name, and column
    challenges: bool = False  # each row is one known exposure
    p0_range: tuple[float, float] = (0.0001, 0.1)  # of its uniform prior, as published
    # Its words.
    contact: str = "contact"  # that can infect
    reported: str = "contacts"  # all that are counted
    subjects: str = "subjects"
    subset: str = "with a condom"
    baseline: str = ""  # what p0 is without, besides the subset's effect
    groups: str = ""


_NEEDLES: dict[str, Any] = {
    "options": {"reports": "poisson", "rate": "gamma"},
    "only_subset_infects": True,
    "grouping": ("incarcerated",),
    "effects": {"or_incarceration": "incarcerated"},
    "contact": "shared needle",
    "reported": "injections",
    "subset": "with a shared needle",
    "baseline": "incarceration",
    "groups": "[1] and [0] are subjects with and without injection in prison.",
}
PRESETS = {
    "vax004": Preset(
        about="sexual contacts", options={"reports": "overdispersed", "rate": "lognormal"}
    ),
    "vax003": Preset(about="shared needles", **_NEEDLES),
    "vax003_subtype": Preset(about="the same by subtype", strains=("E", "B"), **_NEEDLES),
    "challenge": Preset(
        about="repeated challenges of animals",
        options={"reports": "exact", "rate": "lognormal", "subset": False, "prevalence": 1.0},
        p0_range=(0.0, 1.0),
        challenges=True,
        contact="challenge",
        reported="challenges",
        subjects="animals",
    ),
}
