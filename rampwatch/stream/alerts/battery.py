"""Alerts on the battery: at a limit, or not following its commands."""

from rampwatch.stream.alerts.base import Finding, Findings, Moment, TickDetector


class BatteryLimit(TickDetector):
    """The battery could not do what the controller asked."""

    def check(self, moment: Moment) -> Findings:
        command = moment.command
        if not command.limited:
            return {}
        state = "at its power limit" if command.limited == "power" else command.limited
        soc = command.soc if command.soc == command.soc else 0.0
        return {"battery": Finding(True, soc, f"The battery is {state}, so ramps pass through to the grid")}


class BatteryResponse(TickDetector):
    """The battery does not follow its commands, reports a fault, or reports a charge that can't be true."""

    def check(self, moment: Moment) -> Findings:
        return {subject: Finding(True, 1, text) for subject, text in moment.command.troubles.items()}
