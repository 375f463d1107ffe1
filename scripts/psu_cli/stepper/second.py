"""What the stepper says of a second schedule, such as the optimum, and of a policy's forecast."""

from __future__ import annotations

from collections.abc import Iterator

from rich.text import Text

from psu_cli.stepper.session import Session
from psu_env.replay.summary import hour_text, printable

_LEADS_H = (1, 4, 12, 24)  # as many as fit 80 columns
_OVERRIDE = "bold #d2a8ff"


def beside(session: Session, step: int) -> Text:
    """Two lines, and a third for a forecast."""
    assert session.against is not None
    regret, currency = session.regret, printable(session.scenario.currency)
    doing = Text(_other_power(session, step))
    if wrapper := session.override(step):
        doing.append(f"  {wrapper} overrode the policy", _OVERRIDE)
    lost = Text.assemble(
        "regret ",
        (f"{regret[step + 1] - regret[step]:z,.0f}", "bold"),
        f", so far {regret[step + 1]:z,.0f}, total {regret[-1]:z,.0f} {currency}".rstrip(),
        "  the worst step" * (step == session.worst_step),
    )
    return Text("\n").join([doing, lost, *filter(None, [Text(_forecast_line(session, step))])])


def height(session: Session) -> int:
    return 0 if session.against is None else 2 + (session.against.forecast is not None)


def line_parts(session: Session, step: int) -> Iterator[str]:
    """For a pipe or a file."""
    if session.against is not None:
        regret = session.regret
        yield _other_power(session, step)
        yield f"regret {regret[step + 1] - regret[step]:z,.0f}, so far {regret[step + 1]:z,.0f}"
        if forecast := _forecast_line(session, step):
            yield forecast
        if wrapper := session.override(step):
            yield f"overridden by {wrapper}"


def totals(session: Session) -> str:
    """Both totals, to the cent, and the worst step."""
    assert session.against is not None
    noun, way = ("Profit", -1) if session.scenario.grid == "market" else ("Cost", 1)
    own, other = session.now.trajectory.cost, session.against.trajectory.cost
    currency = f" {printable(session.scenario.currency)}".rstrip()
    text = (
        f"{noun} {way * own:z,.2f}{currency}; {printable(session.against.label)} {way * other:z,.2f}; "
        f"regret {own - other:z,.2f}."
    )
    if (worst := session.worst_step) is not None:
        lost = session.regret[worst + 1] - session.regret[worst]
        text += f" Most was lost in hour {session.hour(worst)}: {lost:,.2f}."
    return text


def whole_forecast(session: Session, step: int) -> str:
    """Every step of the look-ahead beside the truth."""
    rows = [
        f"{session.hour(step + lead):>7}{seen:z12,.2f}{true:z12,.2f}{seen - true:+z12,.2f}"
        for lead, (seen, true) in enumerate(_seen_and_true(session, step))
    ]
    if not rows or session.against is None:
        return ""
    header = f"{'hour':>7}{'as seen':>12}{'true':>12}{'error':>12}"
    return "\n".join([f"Known in this step: {session.against.known}.", header, *rows])


def _other_power(session: Session, step: int) -> str:
    assert session.against is not None
    net_mw = session.against.trajectory.outcomes.totals["net_mw"][step]
    return f"{printable(session.against.label)}: storage {net_mw:+z,.0f} MW"


def _forecast_line(session: Session, step: int) -> str:
    pairs, scenario = _seen_and_true(session, step), session.scenario
    form = "z,.1f" if scenario.grid == "market" else "z.0f"
    leads = [lead for lead in map(scenario.to_steps, _LEADS_H) if lead < len(pairs)]
    shown = [
        f"+{hour_text(scenario.to_hours(lead))}h {pairs[lead][0]:{form}}/{pairs[lead][1]:{form}}"
        for lead in leads
    ]
    return f"seen/true {'  '.join(shown)}" if shown else ""


def _seen_and_true(session: Session, step: int) -> list[tuple[float, float]]:
    """The price, or the load less renewables, from a step to the end of the look-ahead or the window."""
    if session.against is None or session.against.forecast is None:
        return []
    scenario = session.scenario
    truth = scenario.in_window(scenario.series) - scenario.in_window(scenario.renewables)
    return list(zip(session.against.forecast[step].tolist(), truth[step:].tolist(), strict=False))
