"""Export to InfluxDB."""

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration, FilePath
from ranloop.orchestrator.config.addresses import ServerUrl, VariableName


class Influx(Section):
    url: ServerUrl = "http://127.0.0.1:8086"
    """The server's URL."""
    database: str | None = Field(None, min_length=1)
    """InfluxDB 1.x: the database, created if it is missing. If no bucket is named either, it is ranloop."""
    bucket: str | None = Field(None, min_length=1)
    """InfluxDB 2.x and 3.x: the bucket. Name a database or a bucket, not both."""
    org: str | None = None
    """InfluxDB 2.x: the organisation that owns the bucket."""
    token_env: VariableName = "INFLUX_TOKEN"
    """The environment variable that holds the token, or user:password for 1.x."""
    token_file: FilePath | None = None
    """A file to read the token from, instead of the environment variable."""
    ca_file: FilePath | None = None
    """For https: a PEM file with the certificate of your own authority, to trust instead of the system's."""
    drain_timeout: Duration = Field(10.0, ge=0)
    """How long a finished run waits for a server that accepts few or no points. It always waits at least 1 s."""

    @property
    def chosen_database(self) -> str:
        return self.database or "ranloop"
