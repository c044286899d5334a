"""One spelling for each subject."""

import shlex
import unicodedata
from collections import defaultdict

import pandas as pd

from vestan.errors import InputError
from vestan.privacy import AboutSubjects
from vestan.trial.checking.spellings import skeleton
from vestan.trial.reading import codes
from vestan.trial.reading.work import Work


def merge(work: Work) -> None:
    subjects = work.table["subject"]
    if subjects.str.fullmatch(r"|(0|[1-9]\d*)(\.0+)?").all():
        work.put("subject", codes.recode(subjects, codes.folded))
        return
    if not all(map(str.isascii, subjects)):
        plain = {name: unicodedata.normalize("NFKC", name) for name in subjects.unique()}
        alike = codes.merge_spellings(subjects, plain.__getitem__)
        work.put("subject", codes.recode(alike, lambda n: plain[n] if plain[n].isascii() else n))
    _settle_near_twins(work)


def _settle_near_twins(work: Work) -> None:
    """P1 and p1 are one subject if their visits dovetail, and two if both have the same visit."""
    subject, spelled = work.column("subject"), defaultdict(list)
    for name in subject.value_counts().sort_index().sort_values(kind="stable").index:
        if name and not work.options.is_genuine("subject", name):
            spelled[skeleton(name)].append(name)
    twins = [names for names in spelled.values() if len(names) > 1]
    if not twins:
        return
    usual = {name: names[-1] for names in twins for name in names}
    visit = next((name for name in ("interval", "challenge") if name in work.table), None)
    apart = {usual[name] for name in usual}
    if visit:
        visits = pd.DataFrame({"name": subject, "visit": work.column(visit)}).drop_duplicates()
        visits["name"] = visits["name"].map(usual)
        apart = set(visits[visits.duplicated()]["name"].dropna())
    elif not subject.is_unique:
        *_, rare, common = twins[0]
        raise InputError(
            f"{work.source}: subjects {rare!r} and {common!r} are nearly alike (such pairs: "
            f"{len(twins):,}). If they are one, correct the file, or add --recode "
            f"{shlex.quote(f'subject:{rare}={common}')}. If they differ, add --genuine "
            f"{shlex.quote(f'subject={rare}')}."
        )
    merged = {name: one for name, one in usual.items() if one not in apart}
    work.put("subject", codes.recode(subject, lambda name: merged.get(name, name)))
    if joined := [names for names in twins if names[-1] not in apart]:
        work.notes.append(_about(joined, "Subjects spelled in several ways were taken as one"))
    if separate := [names for names in twins if names[-1] in apart]:
        what = "Subjects that are spelled nearly alike have the same visit, so were kept apart"
        work.warn("subject", _about(separate, what))


def _about(twins: list[list[str]], what: str) -> AboutSubjects:
    counted = f"{what} ({len(twins):,})"
    return AboutSubjects(f"{counted}.", f"{counted}, such as {codes.seen(twins[0])}.")
