"""The control loop's end of the recorder: adding a record is one append to a list."""

import os
import select
from time import monotonic_ns
from typing import Any

import msgspec

from ranloop.base.errors import RunError
from ranloop.orchestrator.child import Child, child_environment
from ranloop.orchestrator.telemetry import locks
from ranloop.orchestrator.telemetry.heap import TRIMMABLE_ENVIRONMENT
from ranloop.orchestrator.telemetry.records import Event, Facts, Record, RecorderConfig, Started

_MOST_UNSENT_BYTES = 512 * 2**20
_LOCKSTEP_UNSENT_BYTES = 2**20
_encode = msgspec.msgpack.Encoder().encode


class Journal:
    """Collects records for the recorder's process, and hands them over in batches."""

    def __init__(self, config: RecorderConfig, cores: tuple[int, ...]) -> None:
        self._records: list[Record] = []
        self._realtime = config.realtime
        self.add = self._records.append
        self._lock = locks.hold(config.folder, locks.ORCHESTRATOR)
        # Taken here, since this process may be killed before the recorder has even started up.
        recorders_lock = locks.hold(config.folder, locks.RECORDER)
        environment = TRIMMABLE_ENVIRONMENT | child_environment()
        self._recorder = Child("ranloop.orchestrator.telemetry.recorder", cores, recorders_lock, environment)
        os.close(recorders_lock)
        self._recorder.channel.send(config)

    def event(self, kind: str, subject: str, detail: str) -> None:
        self.add(Event(monotonic_ns(), kind, subject, detail))

    def facts(self, facts: dict[str, Any]) -> None:
        self.add(Facts(facts))

    def started(self, epoch_ns: int) -> None:
        self.add(Started(epoch_ns))

    def flush(self) -> None:
        """Raises RunError if results can no longer be kept, since a run without them is of no use."""
        self.hand_over()
        channel = self._recorder.channel
        # No clock is running in lockstep, so it waits for a slow disk, and its memory stays flat.
        while not self._realtime and len(channel.unsent) > _LOCKSTEP_UNSENT_BYTES:
            select.select((), [channel.descriptor], ())
            channel.flush()
        if self._recorder.process.poll() is not None:
            raise RunError("the recorder has ended, so nothing more can be stored")
        if len(channel.unsent) > _MOST_UNSENT_BYTES:
            raise RunError("the store cannot keep up; raise record.interval_ttis, or use a faster disk")

    def close(self) -> bool:
        """Waits until the recorder has stored and exported what it can. False if it could not store everything."""
        self._recorder.channel.block()
        self.hand_over()
        self._recorder.channel.close()
        os.close(self._lock)
        return self._recorder.process.wait() == 0

    def hand_over(self) -> None:
        try:
            batch = _encode(self._records)
        except UnicodeEncodeError:
            batch = _encode(_in_utf8(msgspec.to_builtins(self._records, builtin_types=[bytes])))
        self._recorder.channel.send(batch)
        self._records.clear()


def _in_utf8(value: object) -> object:
    """A controller's metric, label or error may hold a file's name, whose odd bytes Python keeps as surrogates."""
    if isinstance(value, dict):
        return {_in_utf8(key): _in_utf8(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_in_utf8, value)]
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value
