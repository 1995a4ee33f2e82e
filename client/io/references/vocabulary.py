"""What scorers call things."""

import re

_RESPIRATORY = re.compile(r"apn(o?ea|oe|[eé]e|eia|eu\b|é\b|œ)|(hy|h?i)pop+n|breath[ -]?hold")
_SHORT_NAMES = re.compile(
    r"[ocm]s?a|[ocm]?h|ha|caa|([ocm][ .-]?)?hypo?([ -][ocm])?|(ob|cn|mx)\.? ?[ah]|obstructive|central|mixed"
)
# "Hypopnea without arousal" is a hypopnea; "Arousal (apnea)" only follows one.
_DENIED = re.compile(
    r"\b(no|non|not|without|possible|post|arousal|desat\w*)\b.*(pn|hold)"
    r"|^non|\b(possible|index)\b|pn\w+ (arousal|desat)"
)


def is_respiratory(text: str) -> bool:
    """Say whether free text names an apnea, a hypopnea or a breath hold."""
    text = text.casefold().replace("_", " ")
    return bool(_RESPIRATORY.search(text)) and not _DENIED.search(text) and not is_scored_mark(text)


def is_respiratory_type(text: str) -> bool:
    """The same for a table of events, where OA or `central` can mean nothing else."""
    return is_respiratory(text) or bool(_SHORT_NAMES.fullmatch(text.casefold()))


def is_invalid(text: str) -> bool:
    return text.casefold() == "invalid"


def is_scored_mark(text: str) -> bool:
    """Say whether this is the note that tells a night without events from one that nobody scored."""
    return text.casefold() == "scored for apnea"
