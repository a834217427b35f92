"""All that leaves the service besides commands: alerts to their receivers, and rows to InfluxDB."""

from collections.abc import Mapping

from rampwatch.config import SiteConfig
from rampwatch.connectors.influx import InfluxWriter
from rampwatch.connectors.mqtt.alerts import MqttAlertSender
from rampwatch.stream.live.archive import Archive
from rampwatch.stream.live.faults import Faults, Worker
from rampwatch.stream.live.outbox import Outbox
from rampwatch.stream.live.senders import AlertSender, alert_senders

_STOP_S = 3.0


class Deliveries:
    """Each sender has a thread of its own, so that none waits behind another."""

    def __init__(self, config: SiteConfig, archive: Archive, faults: Faults) -> None:
        self._archive, self._faults = archive, faults
        self._alert_senders = alert_senders(config, archive.alerts)
        self.outboxes: dict[str, Outbox] = {}
        if influxdb := config.influxdb:
            stores = {"influxdb": archive.results} | (
                {"influxdb readings": archive.readings} if influxdb.readings else {}
            )
            self.outboxes = {
                name: Outbox(InfluxWriter(influxdb, config.site.name), store)
                for name, store in stores.items()
            }
        self._workers: dict[str, Worker] = {}

    @property
    def waiting(self) -> dict[str, int]:
        return {name: sender.waiting for name, sender in self._senders().items()}

    @property
    def refusals(self) -> dict[str, str]:
        return {sender.name: sender.refusal for sender in self._alert_senders if sender.refusal}

    def start(self) -> None:
        for name, sender in self._senders().items():
            if name not in self._workers:
                self._workers[name] = Worker(name, sender.step, self._faults)
                self._workers[name].start()

    def change_receivers(self, config: SiteConfig, longest_send_s: float) -> None:
        self._stop_alert_senders(longest_send_s + _STOP_S)
        self._alert_senders = alert_senders(config, self._archive.alerts)
        self.start()

    def stop(self) -> None:
        self._stop_alert_senders(_STOP_S)
        while self._workers:
            self._workers.popitem()[1].stop(_STOP_S)

    def _senders(self) -> Mapping[str, AlertSender | Outbox]:
        return {**{sender.name: sender for sender in self._alert_senders}, **self.outboxes}

    def _stop_alert_senders(self, timeout_s: float) -> None:
        for sender in self._alert_senders:
            if worker := self._workers.pop(sender.name, None):
                worker.stop(timeout_s)
                self._faults.set(sender.name, "")
            if isinstance(sender.receiver, MqttAlertSender):
                sender.receiver.close()
