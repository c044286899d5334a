"""What to suggest, given that some options cannot be used with some models."""

from vestan.trial.columns import Needs

DOSE_IN_CONTACTS = "If contacts holds the dose of each challenge, add --dose contacts"


def for_noisy_reports(flag: str, needs: Needs) -> str:
    """A flag that needs a model of the reports, as it must be given. Challenges have none."""
    if needs.challenges:
        return ""
    return f"{flag} in place of --reports exact" if needs.exact else flag


def ranges(needs: Needs) -> str:
    """The flag that reads ranges, if the model can."""
    return "" if needs.other_counts else for_noisy_reports("--categories ranges", needs)


def on_empty_reports(column: str, needs: Needs) -> str:
    if flag := for_noisy_reports("--missing-reports", needs):
        return f" To integrate over missing reports, use {flag}."
    return f" Fill in the empty cells, or leave their rows out with --drop-missing {column}."


def on_infection_without_contact(needs: Needs) -> str:
    if needs.challenges and not needs.dose:
        return f"A challenge of nothing cannot infect. {DOSE_IN_CONTACTS} --background"
    return "To allow for other sources of infection, use --background"


def on_absent_column(column: str, needs: Needs) -> str:
    if column == "subset":
        if needs.infectious == "subset" and "infected" in needs.columns:
            return " Only the subset infects in this model, so it cannot be left out."
        return " To fit without it, use --no-subset."
    if column == "infected":
        return "" if needs.exact else " To fit the contacts alone, use --no-outcome."
    if column == "subtype":
        preset = ", and --model vax003" if needs.infectious == "subset" else ""
        return f" To fit without subtypes, give one number, as in --prevalence 0.3{preset}."
    return _ON_ABSENT.get(column, "")


_ON_ABSENT = {
    "subject": " If each row is a person, use --constant interval=1.",
    "interval": " If each row is a person, use --constant interval=1.",
    "days": (
        " Visit dates (date) or study days (day) can stand in for it. For weeks, months or years, "
        "add --time-unit. If all intervals are as long, use --constant days=30."
    ),
    "vaccine": " If the cohort has no arms, use --constant vaccine=none.",
    "incarcerated": " If nobody was, use --constant incarcerated=0.",
}
