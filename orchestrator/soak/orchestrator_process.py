"""The orchestrator of a soak, in a process that can be killed. The first message on its channel says what to run."""

import sys

from ranloop.base.errors import InputError, RunError
from ranloop.hw.host import die_with_parent
from ranloop.orchestrator.child import parent_channel
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.control.pauses import Pauses
from ranloop.orchestrator.run import resume_testbed, run_testbed


def main() -> None:
    die_with_parent()
    channel = parent_channel()
    folder, config_file, pause_ttis = next(iter(channel))
    channel.unblock()
    try:
        if config_file is None:
            resume_testbed(folder, show_progress=True, invite=False)
        else:
            pauses = Pauses(pause_ttis, channel) if pause_ttis else None
            run_testbed(load_config(config_file), folder, show_progress=True, invite=False, pauses=pauses)
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
