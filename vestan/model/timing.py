"""What the tests for infection say of when each infection came."""

import numpy as np

from vestan.model.study import Study


def onset_share(study: Study) -> np.ndarray:
    """Of each interval's counted exposure, the share in which its subject's infection may lie.

    That is all of it since the last negative test, or the last day if infections are dated.
    """
    share = study.since_negative() & (np.bincount(study.subject, study.outcome) > 0)[study.subject]
    if study.model.timing == "event":
        return share / np.maximum(study.days * study.counted, 1)
    return share.astype(float)


def escaped_share(study: Study) -> np.ndarray:
    """The same, of what is known to have been escaped. What no test followed is neither."""
    is_dated = study.infected() & (study.model.timing == "event")
    return np.where(is_dated, 1 - onset_share(study), ~study.since_negative())
