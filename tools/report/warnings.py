"""What a reader should know before trusting the results, in plain words."""

from collections.abc import Iterable, Iterator

from rover.tools.report import words
from rover.tools.report.findings import Findings

WHY_NOT_LOCATED = {
    "not heard": "never heard. Check the power, the channel and the distance from the exciter.",
    "no parallax": "heard from one direction only, which gives no distance. Drive past at an angle.",
    "ambiguous": "heard, but the bearings fit more than one place. Drive closer, and past on another side.",
}
VAGUE = 1.0  # m; a 95% bound beyond which a place is of little use
SCATTERED = 25.0  # degrees of median residual; well above the 18 that the paper measured behind an obstacle
BRIEF = 1.0  # s of degraded pose that are not worth a warning


def collect(findings: Findings, given: Iterable[str]) -> list[str]:
    """The run's own warnings, then what the results themselves show."""
    return list(
        dict.fromkeys([*given, *findings.smoother_warnings, *_of_path(findings), *_of_tags(findings)])
    )


def _of_path(findings: Findings) -> Iterator[str]:
    if not len(findings.live):
        yield "The run gave no pose, so there is no path to show."
    elif not len(findings.smoothed):
        yield "The run ended before the final smoothing pass. The path and the tags are as they stood live."
    if len(findings.live) and not any(tag.place for tag in findings.tags):
        yield "With no tag located, the path is dead reckoning alone, and its error grows without limit."
    for reason, seconds in sorted(findings.degraded.items()):
        if seconds >= BRIEF:
            yield f"For {words.duration(seconds)} in all, the live pose was less reliable: {reason}."


def _of_tags(findings: Findings) -> Iterator[str]:
    for status, why in WHY_NOT_LOCATED.items():
        if names := [tag.name for tag in findings.tags if tag.estimate.status == status]:
            yield f"{_tags_are(names)} not located: {why}"
    if names := [tag.name for tag in findings.tags if (tag.radius or 0) > VAGUE]:
        yield f"{_tags_are(names)} uncertain by more than {VAGUE:g} m. A closer pass would narrow that."
    if names := [tag.name for tag in findings.tags if (tag.median_residual or 0) > SCATTERED]:
        yield (
            f"{_tags_are(names)} located from bearings that are mostly more than {SCATTERED:g}° off. "
            "Suspect a blocked line of sight, a tag that was moved, or wrong phase offsets."
        )


def _tags_are(names: list[str]) -> str:
    return f"Tag {words.listed(names)} is" if len(names) == 1 else f"Tags {words.listed(names)} are"
