"""Export to InfluxDB."""

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration, FilePath
from ranloop.orchestrator.config.addresses import ServerUrl, VariableName


class Influx(Section):
    url: ServerUrl = "http://127.0.0.1:8086"
    """The server."""
    database: str | None = Field(None, min_length=1)
    """InfluxDB 1.x: the database, created if need be. It is ranloop if neither this nor a bucket is named."""
    bucket: str | None = Field(None, min_length=1)
    """InfluxDB 2.x and 3.x: the bucket."""
    org: str | None = None
    """InfluxDB 2.x: the organisation."""
    token_env: VariableName = "INFLUX_TOKEN"
    """The environment variable that holds the token, or user:password for 1.x."""
    token_file: FilePath | None = None
    """A file that holds the token instead."""
    ca_file: FilePath | None = None
    """For https: a PEM file with the certificate of your own authority, to trust instead of the system's."""
    drain_timeout: Duration = Field(10.0, ge=0)
    """How long a finished run keeps trying a server that takes nothing."""

    @property
    def chosen_database(self) -> str:
        return self.database or "ranloop"
