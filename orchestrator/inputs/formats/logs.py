"""Which tool wrote a log."""

from typing import TypeVar

from ranloop.orchestrator.inputs.formats import grafana, influx, iperf3, mahimahi, ns3, srsran
from ranloop.orchestrator.inputs.formats.documents import json_documents
from ranloop.orchestrator.inputs.formats.known import Known
from ranloop.orchestrator.inputs.table import Table
from ranloop.orchestrator.inputs.trace_options import Log

AnyLog = TypeVar("AnyLog", bound=Log)

_TEXT_READERS = (
    mahimahi.read,
    ns3.read,
    srsran.read_console,
    iperf3.refuse_text,
    srsran.read_csv,
    influx.read,
    grafana.read_rows,
    grafana.read_formatted,
)


def recognise(table: Table, log: AnyLog) -> tuple[Table, AnyLog]:
    """The table to read, and the keys to read it with. A file of no known tool comes back as it is."""
    if (documents := json_documents(table)) is not None:
        known = iperf3.read(table, documents) or srsran.read_json(table, documents)
        if known is None:
            raise table.error(None, "is JSON, but has no intervals of iperf3 or UE metrics of srsRAN; save it as CSV")
    else:
        known = next(filter(None, (read(table, log) for read in _TEXT_READERS)), Known(table))
    keys = {key: value for key, value in known.defaults.items() if getattr(log, key, "") is None}
    return known.table, log.model_copy(update=keys | ({"step": None} if known.uses_step else {}))
